package status_test

import (
	"bytes"
	"cmp"
	"flag"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the page; those in docs/images are redrawn too")

func bump(minute, centre, width float64) float64 {
	z := (minute - centre) / width
	return math.Exp(-z * z)
}

// busyHost has run three services for over half an hour.
func busyHost(t *testing.T) *node {
	n := newNode(t, 4, `
services:
  - {name: cache, domain: redis-vm, slo: [p99=20ms], priority: 10, SOURCE}
  - {name: api, domain: api-vm, slo: [p99=80ms, p50=15ms], priority: 5, queue: shared, SOURCE}
  - {name: search, domain: search-vm, slo: [p95=100ms], SOURCE}
background: [batch-vm]
advice:
  guests: {starts_per_hour: 2, lifetime: 45m, cpus: 0.5}
  mmn: {headroom: 2}
  overflow: {queue_size: 1}
  waiting: {fixed_price: 0.4, on_demand_price: 1}
`)
	n.start("cache", simhost.Spec{Name: "redis-vm"}, dsqueue.Fixed(time.Millisecond),
		func(m float64) float64 { return 120 + 170*bump(m, 13, 2.5) + 400*bump(m, 25, 3.5) })
	n.start("api", simhost.Spec{Name: "api-vm", VCPUs: 2, SharedQueue: true}, dsqueue.LogNormal(4*time.Millisecond, 2*time.Millisecond),
		func(m float64) float64 { return 70 + 130*bump(m, 18, 6) })
	n.start("search", simhost.Spec{Name: "search-vm"}, dsqueue.LogNormal(6*time.Millisecond, 3*time.Millisecond),
		func(m float64) float64 { return 20 + 50*bump(m, 38, 12) })
	n.host.Start(simhost.Spec{Name: "batch-vm"}).Spinning = true
	n.run(t, 35*time.Minute)
	n.awaitAdvice(t, "vcpus_needed")
	return n
}

func TestScreenshots(t *testing.T) {
	if *screenshots == "" {
		t.Skip("needs -screenshots")
	}
	b, busy := startChromium(t), serve(t, busyHost(t).Status, healthy)
	awkward := serveFixed(t, awkwardStatus(awkwardNames[:2]...))
	for _, shot := range []struct {
		path, address, scheme string
		width                 int
	}{
		{filepath.Join(testenv.Root(), "docs", "images", "status-page.png"), busy, "light", 1160},
		{filepath.Join(*screenshots, "dark.png"), busy, "dark", 1160},
		{filepath.Join(testenv.Root(), "docs", "images", "status-page-narrow.png"), busy + "/?q=cache", "light", 360},
		{filepath.Join(*screenshots, "trouble.png"), awkward, "dark", 800},
	} {
		b.emulate(shot.width, 1.5, shot.scheme)
		address, query, _ := strings.Cut(shot.address, "/")
		b.open(address, "/"+query)
		if err := os.WriteFile(shot.path, shrink(b.screenshot()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// shrink redraws a PNG in its 256 commonest colours.
func shrink(data []byte) []byte {
	source, counts := must(png.Decode(bytes.NewReader(data))), map[color.Color]int{}
	bounds := source.Bounds()
	for i := range bounds.Dx() * bounds.Dy() {
		counts[source.At(i%bounds.Dx(), i/bounds.Dx())]++
	}
	palette := slices.SortedFunc(maps.Keys(counts), func(a, b color.Color) int { return cmp.Compare(counts[b], counts[a]) })
	small := image.NewPaletted(bounds, palette[:min(256, len(palette))])
	draw.Draw(small, bounds, source, image.Point{}, draw.Src)
	var out bytes.Buffer
	_ = (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&out, small) // A buffer takes every write.
	return out.Bytes()
}
