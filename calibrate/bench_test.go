//go:build bench

package calibrate

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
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
				expectWithin(b, "mean beside the kernel's own charge", result.Mean.Duration(), chargeEach(b, server, dist(b, service).Mean()), 0.05)
				expectRecovered(b, result, dist(b, service))
			})
		}
	}
}

// chargeEach is the CPU time that the kernel charges the server for a request, found with neither the
// calibrator nor the cgroup. Where it is not what the server was told, the machine is the cause.
func chargeEach(b *testing.B, server testenv.Server, told time.Duration) time.Duration {
	const requests = 1500
	charged := func() time.Duration {
		// This is the id that clock_getcpuclockid gives for a process.
		var spent unix.Timespec
		if err := unix.ClockGettime(int32(^server.PID<<3|2), &spent); err != nil {
			b.Fatal(err)
		}
		return time.Duration(spent.Nano())
	}
	before := charged()
	for range requests {
		response, err := http.Get("http://" + server.Address)
		if err != nil {
			b.Fatal(err)
		}
		response.Body.Close()
		time.Sleep(2 * told)
	}
	each := (charged() - before) / requests
	b.Logf("the kernel charges %v a request, %+.1f%% on what the server was told", each, 100*(float64(each)/float64(told)-1))
	return each
}
