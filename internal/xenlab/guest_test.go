//go:build xen

package xenlab

import (
	"strings"
	"testing"
)

func TestLabRTDS1GuestRunsRedisAndReboots(t *testing.T) {
	redis := Start(t, Spec{Name: "my web", Run: Redis()})
	before := redis.ID(t)
	redis.Reboot(t)
	redis.AwaitReady(t)
	if redis.ID(t) == before {
		t.Errorf("the id is still %s after a reboot", before)
	}
	if reply := redis.Exec(t, "redis-cli ping"); !strings.Contains(reply, "PONG") {
		t.Errorf("redis-cli in the guest printed %q", reply)
	}
	redis.Destroy(t)
	if id, found := redis.findID(t); found {
		t.Errorf("the destroyed guest is still there as domain %s", id)
	}
}
