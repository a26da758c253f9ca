package slicehost

import (
	"context"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	// countsLast lets all the controllers share one reading of the counters.
	countsLast     = 20 * time.Millisecond
	countsPatience = 5 * time.Second
)

type counts struct {
	sync.Mutex
	slicespec.Traffic
}

// traffic reads the switch's counters, which happens only while someone asks.
func (h *Host) traffic() slicespec.Traffic {
	h.mu.Lock()
	fabric := h.Fabric
	h.mu.Unlock()
	h.counts.Lock()
	defer h.counts.Unlock()
	if fabric == nil {
		return slicespec.Traffic{Problem: "this agent has no slices"}
	} else if time.Since(h.counts.At) < countsLast {
		return h.counts.Traffic
	}
	var sets []fib.SliceSetID
	for _, b := range fabric.Blocks {
		sets = append(sets, fib.SliceSetID(b.Number))
	}
	ctx, cancel := context.WithTimeout(context.Background(), countsPatience)
	defer cancel()
	bytes, err := h.router.Plane.SliceBytes(ctx, sets)
	t := slicespec.Traffic{At: time.Now(), Bytes: map[string]uint64{}}
	if err != nil {
		t.Problem = err.Error()
	}
	for i := 0; err == nil && i < len(sets); i++ {
		t.Bytes[fabric.Blocks[i].Name] = bytes[sets[i]]
	}
	h.counts.Traffic = t
	return t
}
