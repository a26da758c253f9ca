package bmv2tests

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/testbed"
)

// The budget edits a group in place only by adding slots, or only by removing them.
func TestOneWayGroupEditsLoseNothing(t *testing.T) {
	const leastEdits, leastPackets = 600, 10_000
	// Each state only adds to the one before, or only takes from it, and so does the first to the last.
	states := [][]int{
		{0, 1},
		{1, 1, 1, 1}, // whole members come
		{8, 3, 5, 1}, // weights rise
		{2, 1, 5, 1}, // weights fall
		{0, 0, 0, 1}, // all but one slot go
		{8, 8, 8, 8, 8, 8, 8, 8},
		{0, 7},
	}
	for name, form := range map[string]fib.GroupForm{"weighted": fib.Weighted, "replicated": fib.Replicated} {
		t.Run(name, func(t *testing.T) {
			b := benchOn(t, testbed.Start(t, softswitch.Config{StepwiseGroups: true}), 1)
			b.group(form, states[0]...)
			var (
				sent, received atomic.Int64
				done           atomic.Bool
				traffic        sync.WaitGroup
			)
			traffic.Go(func() {
				for frames := familyV4.packet(1).flows(1, 480); !done.Load() && !t.Failed(); {
					received.Add(int64(len(b.Exchange(frames...))))
					sent.Add(int64(len(frames)))
				}
			})
			stop := func() { done.Store(true); traffic.Wait() }
			defer stop()
			edits := 0
			for (edits < leastEdits || sent.Load() < leastPackets) && !t.Failed() {
				edits++
				b.Modify(b.groupOf(form, states[edits%len(states)]))
			}
			stop()
			t.Logf("%d edits, %d packets", edits, sent.Load())
			if lost := sent.Load() - received.Load(); lost != 0 {
				t.Errorf("%d of %d packets were lost", lost, sent.Load())
			}
		})
	}
}
