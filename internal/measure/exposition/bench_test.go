package exposition

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
)

// BenchmarkLargePage compares a page of 30 MB with one of 3 MB, where the wanted histogram is a
// hundredth of the page and where it is all of it.
func BenchmarkLargePage(b *testing.B) {
	for name, oneIn := range map[string]int{"hundredth": 100, "all": 1} {
		b.Run(name, func(b *testing.B) {
			small, large := pageOf(3e6, oneIn), pageOf(30e6, oneIn)
			var smallTime, largeTime time.Duration
			for b.Loop() {
				for range 5 {
					smallTime += timeToRead(b, small)
				}
				largeTime += timeToRead(b, large)
			}
			b.ReportMetric(largeTime.Seconds()*1000/float64(b.N), "ms/30MB")
			b.ReportMetric(5*float64(largeTime)/float64(smallTime), "times-3MB")
		})
	}
}

func pageOf(size, oneIn int) []byte {
	var page []byte
	for series := 0; len(page) < size; series++ {
		name := "wanted_seconds"
		if series%oneIn != 0 {
			name = fmt.Sprintf("other%d_seconds", series%oneIn)
		}
		for bound := range 12 {
			page = fmt.Appendf(page, "%s_bucket{code=\"200\",method=\"GET\",route=\"/item/%d\",le=\"%d\"} 12345\n", name, series, 1<<bound)
		}
	}
	return page
}

func timeToRead(b *testing.B, text []byte) time.Duration {
	start := time.Now()
	page, err := Read(bytes.NewReader(text), expfmt.NewFormat(expfmt.TypeTextPlain), Selection{Metric: "wanted_seconds", Histogram: true})
	if err != nil || len(page.Series) == 0 {
		b.Fatal(len(page.Series), err)
	}
	return time.Since(start)
}
