//go:build xen

package daemon

import (
	"fmt"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

func BenchmarkLabRTDS2MemcachedBesideAHog(b *testing.B) {
	const objective = 50 * time.Millisecond
	memcached := xenlab.Carried(b, "memcached.cpio", "memcached -u root -t 1 -m 16 -U 0", 11211)
	guest := xenlab.Start(b, xenlab.Spec{Name: "cache", Run: memcached, CPUs: "1"})
	xenlab.Start(b, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
	d := startDaemonProcess(b, fmt.Sprintf("background: [hog]\nservices: [{domain: cache, slo: p99=%v, source: {memcached: '%s'}}]\n", objective, guest.Address))
	d.showLog = true
	holdThroughATripledLoad(b, d, "memcached://"+guest.Address, 80, 30*time.Second, objective)
}
