package dataplane

import (
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// Model is a [Plane]'s budget, for a caller that keeps the clock and decides
// how long each write takes. Unlike a [Simulation] it encodes no P4Runtime
// updates, so thousands fit in one process. Its switch starts empty and refuses
// nothing. It is for one goroutine at a time, and the time must never go back.
type Model struct {
	core  *budget.Core
	batch []budget.Op
}

// NewModel starts at time 0. Only the budget limits the switch.
func NewModel(profile fib.Profile, b fib.Budget) (*Model, error) {
	if err := profile.CheckBudget(b); err != nil {
		return nil, err
	}
	return &Model{core: emptyCore(profile, b)}, nil
}

func emptyCore(profile fib.Profile, b fib.Budget) *budget.Core {
	core := budget.New(budget.Config{Profile: profile, Budget: b})
	core.Release(0)
	core.Adopt(0, budget.NewSnapshot())
	return core
}

// nextBatch runs any planning that is due, in no time.
func nextBatch(core *budget.Core, now time.Duration) []budget.Op {
	if job := core.Plan(now); job != nil {
		job.Run(nil)
		core.Planned(now, job)
	}
	return core.Next(now)
}

// Apply is [Plane.Apply].
func (m *Model) Apply(now time.Duration, owner fib.Owner, routes []fib.Route) []fib.Refusal {
	return m.core.Apply(now, owner, routes)
}

// SetNextHopUp is [Plane.SetNextHopUp].
func (m *Model) SetNextHopUp(now time.Duration, h fib.NextHop, up bool) {
	m.core.SetNextHopUp(now, h, up)
}

// SetPortUp is [Plane.SetPortUp].
func (m *Model) SetPortUp(now time.Duration, port fib.Port, up bool) { m.core.SetPortUp(now, port, up) }

// Due returns when Begin next has work. It is false while a write is under way, and once all is settled.
func (m *Model) Due() (time.Duration, bool) {
	at := m.core.Deadline()
	return at, m.batch == nil && at != budget.Never && !m.core.Settled()
}

// Begin does what is due, and reports whether that started a write.
func (m *Model) Begin(now time.Duration) bool {
	m.batch = nextBatch(m.core, now)
	return m.batch != nil
}

// Finish ends the write that Begin started, and reports whether packets can tell.
func (m *Model) Finish(now time.Duration) (rerouted bool) {
	rerouted = slices.ContainsFunc(m.batch, func(op budget.Op) bool { return op.Object == budget.Route || op.Verb == budget.Modify })
	m.core.Done(now, m.batch)
	m.core.Reuse(m.batch)
	m.batch = nil
	return rerouted
}

// Restart is a new process before the same switch. It ends the write that is under
// way, forgets what was wanted, and holds the switch's routes until [Model.Release].
// Ports and next hops count as up.
func (m *Model) Restart(now time.Duration) (rerouted bool) {
	rerouted = m.Finish(now)
	found := m.core.Installed()
	m.core = budget.New(m.core.Config)
	m.core.Adopt(now, found)
	return rerouted
}

// Release is [Plane.Release].
func (m *Model) Release(now time.Duration) { m.core.Release(now) }

// ReleaseNextHop is [Plane.ReleaseNextHop].
func (m *Model) ReleaseNextHop(now time.Duration, h fib.NextHop) { m.core.ReleaseNextHop(now, h) }

// TakePresence is [Plane.TakePresence], in the order of the prefixes.
func (m *Model) TakePresence(owner fib.Owner) []fib.Presence {
	news := m.core.TakePresence(owner)
	slices.SortFunc(news, func(a, b fib.Presence) int { return a.Key.Prefix.Compare(b.Key.Prefix) })
	return news
}

// Forwarding returns what the switch does with a route's packets, without the
// write that is under way. The action is [fib.Remove] where it has no such route.
func (m *Model) Forwarding(k fib.Key) (fib.Action, []fib.Path) { return m.core.Forwarding(k) }

// Labels returns those over which a route of the action [fib.Sliced] is hashed, or the one that a label's entry sends, where 0 is none.
func (m *Model) Labels(k fib.Key) []fib.SliceLabel { return m.core.Labels(k) }

// SetSlices is [Plane.SetSlices].
func (m *Model) SetSlices(now time.Duration, sets []fib.SliceSet) error {
	return m.core.SetSlices(now, sets)
}

// Route is [Plane.Route].
func (m *Model) Route(k fib.Key) (fib.RouteStatus, bool) { return m.core.Route(k) }

// Use returns the groups and slots that are taken, and the groups that the routes would take with no budget.
func (m *Model) Use() (groups, members, wantedGroups int) { return m.core.Use() }

// Degraded lists the routes that are degraded or not installed, in no order.
func (m *Model) Degraded() []fib.RouteStatus { return m.core.Degraded() }
