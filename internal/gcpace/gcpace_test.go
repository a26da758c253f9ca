package gcpace

import (
	"runtime"
	"runtime/metrics"
	"testing"
)

func TestTheRoomFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	await := func(want uint64) {
		t.Helper()
		setting := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 10_000 {
			if metrics.Read(setting); setting[0].Value.Uint64() == want {
				return
			}
			runtime.GC()
		}
		t.Fatalf("GOGC stays at %d, not %d", setting[0].Value.Uint64(), want)
	}
	Start()
	await(mostPercent)
	table := make([]byte, 100*leastRoom/leastPercent)
	await(leastPercent)
	runtime.KeepAlive(table)
	await(mostPercent)
}
