//go:build bench

package daemon

import (
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func BenchmarkServersBesideAHog(b *testing.B) {
	const objective = 20 * ms
	for name, start := range map[string]func(*testing.B) (server testenv.Server, scheme, source string){
		"nginx": func(b *testing.B) (testenv.Server, string, string) {
			server := testenv.StartNginx(b, "", "location = /status { stub_status; } location / { return 200 hello; }")
			return server, "http://", "nginx: 'http://" + server.Address + "/status'"
		},
		"memcached": func(b *testing.B) (testenv.Server, string, string) {
			server := testenv.StartMemcached(b)
			return server, "memcached://", "memcached: '" + server.Address + "'"
		},
		"haproxy": func(b *testing.B) (testenv.Server, string, string) {
			server, metrics := testenv.StartHAProxy(b)
			return server, "http://", "prometheus: '" + metrics + "'"
		},
	} {
		b.Run(name, func(b *testing.B) {
			server, scheme, source := start(b)
			d := startDaemonProcess(b, fmt.Sprintf("host: {driver: cgroup}\nbackground: [%s]\nservices: [{domain: %s, slo: p99=%v, source: {%s}}]",
				testenv.Confine(b, startHog(b), 0, 100*ms), testenv.Confine(b, server, 0, 100*ms), objective, source))
			holdThroughATripledLoad(b, d, scheme+server.Address, 300, 30*time.Second, objective)
		})
	}
}

// startHog keeps one CPU busy for at most two minutes.
func startHog(b *testing.B) testenv.Server {
	return testenv.Start(b, exec.Command("bash", "-c", "while ((SECONDS < 120)); do :; done"))
}
