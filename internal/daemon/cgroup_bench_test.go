//go:build bench

package daemon

import (
	"fmt"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/rtdstune/rtdstune/internal/testenv"
)

func BenchmarkRedisInACgroupThroughATripledLoad(b *testing.B) {
	const phase, settling, objective = time.Minute, 3 * interval, 100 * ms
	redis := testenv.StartRedis(b)
	group := testenv.Confine(b, redis, 0, 100*ms)
	d := startDaemonProcess(b, fmt.Sprintf("host: {driver: cgroup}\nservices: [{name: cache, domain: %s, slo: p99=%v, source: {redis: 'redis://%s'}}]",
		group, objective, redis.Address))
	d.showLog = true
	load := startLoad(b, "--target", "redis://"+redis.Address, "--preset", "sort", "--seed", "1", "--steps", fmt.Sprintf("20:%v,60:%[1]v,20:%[1]v", phase))
	var byPhase [3][]float64
	for began := time.Now(); ; time.Sleep(time.Second) {
		since := time.Since(began)
		if since >= 3*phase {
			break
		}
		if since%phase >= settling {
			byPhase[since/phase] = append(byPhase[since/phase], d.status(b).Services[0].ReservedCPUs)
		}
	}
	_, requests := load.wait(b)
	before, peak, after := stat.Mean(byPhase[0], nil), stat.Mean(byPhase[1], nil), stat.Mean(byPhase[2], nil)
	settled := inTime(requests, objective, func(due time.Duration) bool { return due%phase >= settling })
	fmt.Printf("%d requests; in time: %.2f%% once settled, %.2f%% of all; bandwidth %.3f, %.3f, %.3f\n",
		len(requests), 100*settled, 100*inTime(requests, objective, func(time.Duration) bool { return true }), before, peak, after)
	if settled < 0.99 || peak < 1.5*max(before, after) {
		b.Error("the objective must be met, and the quota follow the load")
	}
}
