//go:build bench

package status_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/report/status"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only for a bad argument.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRequest measures the CPU time of one answer, with compression and garbage collection.
func BenchmarkRequest(b *testing.B) {
	for _, route := range [][2]string{{"metrics", "/metrics"}, {"page", "/"}} {
		for _, services := range []int{1, 100, 1000} {
			b.Run(fmt.Sprint(route[0], "/", services), func(b *testing.B) {
				s := manyServices(services)
				handler := status.NewServer(func() *status.Status { return s }, healthy).Handler
				request := httptest.NewRequest(http.MethodGet, route[1], nil)
				request.Header.Set("Accept-Encoding", "gzip")
				start, size := cpuTime(), 0
				for b.Loop() {
					recorder := httptest.NewRecorder()
					if handler.ServeHTTP(recorder, request); recorder.Code != http.StatusOK {
						b.Fatal(recorder.Body)
					}
					size = recorder.Body.Len()
				}
				b.ReportMetric(1000*(cpuTime()-start).Seconds()/float64(b.N), "cpu-ms/op")
				b.ReportMetric(float64(size)/1000, "kB/op")
			})
		}
	}
}
