//go:build bench

package calibrate

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testenv"
)

// This runs the rtdstune on PATH as a user would. See scripts/bench/loadgen.sh.
func BenchmarkCalibrateInACgroup(b *testing.B) {
	program := testenv.Tool(b, "rtdstune")
	for _, service := range []string{"5ms", twoValues} {
		for _, budget := range []time.Duration{0, 3 * ms} {
			b.Run(fmt.Sprint(service, "/budget=", budget), func(b *testing.B) {
				address := testenv.FreeAddress(b)
				server := testenv.StartServer(b, exec.Command(program, "serve", "--listen", address, "--service", service, "--seed", "1"), address)
				group := testenv.Confine(b, server, budget, 10*ms)
				output, err := exec.Command(program, "calibrate", "--target", "http://"+address, "--cgroup", group, "--seed", "1", "--json").Output()
				var result Result
				if err != nil || json.Unmarshal(output, &result) != nil {
					b.Fatalf("%v\n%s", err, output)
				}
				logResult(b, result)
				expectRecovered(b, result, dist(b, service))
			})
		}
	}
}
