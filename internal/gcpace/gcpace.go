// Package gcpace suits Go's garbage collector to a daemon whose heap is mostly
// tables that live long. By default the heap may grow to twice what is live.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// leastRoom keeps a small heap from being collected all the time.
	leastRoom    = 12 << 20
	leastPercent = 10
	mostPercent  = 400
)

// Start sets the room for garbage anew after every collection, for the life of
// the process. It does nothing where the user has set GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		pace(struct{}{})
	}
}

func pace(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(percent(live[0].Value.Uint64()))
	// Nothing refers to the new object, so the next collection finds it dead.
	runtime.AddCleanup(new(*byte), pace, struct{}{})
}

func percent(live uint64) int {
	return int(min(max(100*leastRoom/max(live, 1), leastPercent), mostPercent))
}
