package bmv2tests

import (
	"bytes"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// The budget edits a group in place only by adding slots, or only by removing them.
func TestOneWayGroupEditsLoseNothing(t *testing.T) {
	const leastEdits, leastPackets = 300, 15_000
	// Each state only adds to the one before, or only takes from it, and so does the first to the last.
	// Large steps keep the target inside an edit for much of the time.
	states := [][]int{
		{0, 1},
		{1, 1, 1, 1},     // whole members come
		{128, 30, 50, 1}, // weights rise
		{2, 1, 50, 1},    // weights fall
		{0, 0, 0, 1},     // all but one slot go
		{128, 128, 0, 1, 0, 0, 0, 128},
		{0, 127},
	}
	for name, form := range map[string]fib.GroupForm{"weighted": fib.Weighted, "replicated": fib.Replicated} {
		t.Run(name, func(t *testing.T) {
			b := benchOn(t, testbed.Start(t, softswitch.Config{StepwiseGroups: true}), testbed.Native(), 1)
			b.group(form, states[0]...)
			var (
				sent, received atomic.Int64
				done           atomic.Bool
				traffic        sync.WaitGroup
			)
			traffic.Go(func() {
				for frames := familyV4.packet(1).flows(1, 480); !done.Load() && !t.Failed(); {
					for _, out := range b.Exchange(frames...) {
						if bytes.HasPrefix(out.Data, hardwareAddr(neighborMAC(out.Port))) {
							received.Add(1)
						}
					}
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

func TestEmptyGroupDrops(t *testing.T) {
	b := newBench(t)
	b.group(fib.Weighted, 0, 1)
	b.Modify(b.groupOf(fib.Weighted, nil))
	p := familyV4.packet(1)
	if out := b.Exchange(p.arriving(1)); len(out) > 0 {
		t.Errorf("an empty group sent %x", out)
	}
	b.Modify(b.groupOf(fib.Weighted, []int{0, 0, 1}))
	b.forwards(t, "filled again", p.arriving(1), p.withTTL(63).leaving(3))
}
