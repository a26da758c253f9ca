package slicehost

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// longestLeave is less than a client of the API waits.
	longestLeave = 5 * time.Second
	leavePoll    = 5 * time.Millisecond
)

// Drains says that an edit drains the switch.
func Drains(e gnmitree.Edit) bool {
	return e.Path.String() == "/"+agentapi.DrainedPath && strings.TrimSpace(string(e.Value)) == "true"
}

// Leave has the slices' controllers move their traffic off the switch, by plan, before BGP
// moves it at once. The caller drains the switch, and then calls done.
func (h *Host) Leave() (done func()) {
	h.leaving.Add(1)
	ctx, cancel := context.WithTimeout(context.Background(), longestLeave)
	defer cancel()
	for h.carriesTransit() {
		if !wait.For(ctx, leavePoll) {
			h.log.Warn("the switch is drained before every slice has planned around it", "waited", longestLeave)
			break
		}
	}
	return func() { h.leaving.Add(-1) }
}

// carriesTransit goes by the living controllers, each of which takes a transit entry out only once nothing leads to it.
func (h *Host) carriesTransit() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(h.ordered(), func(s *slice) bool {
		return s.health == slicespec.Healthy && slices.ContainsFunc(s.program.Labels, func(e slicespec.Entry) bool { return len(e.Transit) > 0 })
	})
}
