package saishim

import (
	"context"
	"math"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/playback"
)

// Change is what the SAI objects ask of the data plane in one step.
type Change struct {
	// At is the recorded time since the first change.
	At     time.Duration
	Routes []fib.Route
}

// Changes lists what a replay would ask of a switch with no limits, so that
// budgets can be tried on it. A group that was made before the recording starts
// has two made-up next hops. Its only error is that ctx has ended.
func (r *Recording) Changes(ctx context.Context) ([]Change, []Warning, error) {
	var j journal
	played, err := playback.Play(ctx, r.file, playback.Options{Plane: &j, FillGroups: true, Clock: func(now time.Duration) { j.now = now }})
	return j.changes, warningsOf(played), err
}

// A journal is a data plane that only takes notes.
type journal struct {
	start, now time.Duration
	changes    []Change
}

func (j *journal) Apply(routes []fib.Route) {
	if j.changes == nil {
		j.start = j.now
	}
	j.changes = append(j.changes, Change{At: j.now - j.start, Routes: routes})
}

func (*journal) SetInterfaces([]fib.Interface) {}
func (*journal) Capacity(fib.ResourceName) int { return math.MaxInt32 }
