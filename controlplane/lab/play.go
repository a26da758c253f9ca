package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/texttable"
)

// moment is where in the scenario a measurement is made.
type moment struct {
	done    int
	step    *scenario.Step
	title   string
	passing bool
	// before is the state that the action in hand started from.
	before *scenario.State
	began  time.Time
}

// play brings the fabric up and takes it through the steps.
func (f *fabric) play(ctx context.Context, judge *scenario.Judge) error {
	for _, warning := range warnings(f.Scenario, f.Target) {
		fmt.Fprintln(f.Progress, "warning:", warning)
	}
	if err := f.begin(ctx); err != nil {
		return fmt.Errorf("at the start, %w", err)
	}
	for _, id := range f.all() {
		f.takeGroups(id) // those of the start do not count
	}
	start := f.observe(moment{before: f.state.Load(), began: f.began})
	if err := f.judgeSettled(ctx, judge, start); err != nil {
		return err
	}
	f.report(fmt.Sprintf("%s is up: %s, %s", f.Name, texttable.Count(len(f.Nodes), "switch"), texttable.Count(len(f.Links), "link")), f.began, start)

	f.jitter.Store(int64(f.Jitter))
	defer f.jitter.Store(0)
	for i := range f.Steps {
		step := &f.Steps[i]
		for j, a := range step.Actions {
			f.steerer.awaitMidCycle(ctx)
			began, line := time.Now(), fmt.Sprintf("%2d. %s", i+1, a.Title)
			m := moment{done: i, step: step, title: a.Title, passing: true, before: f.state.Load(), began: began.Add(-f.patience(a))}
			if f.WithoutRPA && a.RPA != nil {
				line += ": skipped"
			} else if err := f.act(ctx, a, m, judge); err != nil {
				return fmt.Errorf("in %q, %w", a.Title, err)
			}
			if m.passing, m.before = false, f.state.Load(); j == len(step.Actions)-1 {
				m.done++
			}
			settled := f.observe(m)
			if err := f.judgeSettled(ctx, judge, settled); err != nil {
				return err
			}
			f.report(line, began, settled)
		}
	}
	return nil
}

// judge keeps the packets of the first measurement that breaks a check.
func (f *fabric) judge(judge *scenario.Judge, o *scenario.Observation) {
	if judge.Observe(o); judge.Breached() {
		f.keepPackets(o.Moment())
	}
}

// judgeSettled keeps the tables too, since only now do they stand still.
func (f *fabric) judgeSettled(ctx context.Context, judge *scenario.Judge, o *scenario.Observation) error {
	broken, err := f.gauge(ctx, o)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	if f.judge(judge, o); broken {
		f.keepPackets(o.Moment())
	}
	if f.evidence != nil && f.evidence.hasPackets {
		f.keepTables(ctx, o.Moment())
	}
	return nil
}

// begin lets the fabric come up before it has its RPAs, as a live one did.
func (f *fabric) begin(ctx context.Context) error {
	err, actions := f.settle(ctx), f.startingActions()
	if err != nil || f.handover != nil || len(actions) == 0 {
		return err
	}
	for _, a := range actions {
		if err := f.tell(ctx, a, nil); err != nil {
			return err
		}
	}
	return f.settle(ctx)
}

// startingActions give the agents what the start has, and their files do not.
func (f *fabric) startingActions() []scenario.Action {
	actions := slices.DeleteFunc(f.StartingRPAs(), func(a scenario.Action) bool { return f.WithoutRPA && lower.IsWeighting(a.RPA.Name) })
	for id, n := range f.state.Load().Nodes {
		if n.State != filter.Live {
			actions = append(actions, scenario.Action{Verb: scenario.SetState, Nodes: []topology.NodeID{topology.NodeID(id)}, State: n.State})
		}
	}
	return actions
}

// patience is how long the neighbours would take to miss the switches of an action that halts them. The lab counts that as gone by.
func (f *fabric) patience(a scenario.Action) (longest time.Duration) {
	state := f.state.Load()
	speaker := func(id topology.NodeID) *bgp.Config { return new(f.files.Speaker(state, id)) }
	for i := 0; i < len(a.Nodes) && a.Verb == scenario.Halt; i++ {
		for _, link := range f.Nodes[a.Nodes[i]].Links {
			own := f.Links[link].Side(a.Nodes[i])
			for _, sides := range f.files.Sides(link, speaker) {
				if state.SessionUp(link) {
					longest = max(longest, sides[1-own].Peer.Patience(sides[own].Peer))
				}
			}
		}
	}
	return longest
}

func (f *fabric) report(line string, began time.Time, o *scenario.Observation) {
	if line += fmt.Sprintf(" (%.1f s)", time.Since(began).Seconds()); o.Lost() > 0 {
		line += ", and " + texttable.Percent(o.Lost()) + " of the traffic does not arrive"
	}
	if o.Steering != nil {
		_, busiest := o.Utilization()
		line += ": " + busiest
	}
	fmt.Fprintln(f.Progress, line)
}

// act takes an action, and measures whenever a switch has changed until the fabric settles.
func (f *fabric) act(ctx context.Context, a scenario.Action, m moment, judge *scenario.Judge) error {
	next := m.before.Clone()
	if err := next.Do(a); err != nil {
		return err
	}
	f.state.Store(next)
	if a.Rates != nil {
		f.setFlows(next)
	}
	f.steerer.beginAction()
	if a.Verb == scenario.Fail || a.Verb == scenario.Remove || a.Verb == scenario.Halt || f.steerer != nil {
		// A cable is dead, or an exit overloaded, for a moment before anyone knows.
		f.judge(judge, f.observe(m))
	}

	var watcher sync.WaitGroup
	settled := make(chan struct{})
	watcher.Go(func() {
		for ctx.Err() == nil && !isClosed(settled) {
			select {
			case <-f.backing.changed():
				f.judge(judge, f.observe(m))
			case <-settled:
			}
		}
		// A peak of groups since the last look still belongs to this step.
		o := f.newObservation(m)
		f.countGroups(o)
		f.judge(judge, o)
	})
	defer watcher.Wait()
	defer close(settled)
	tell := f.tell
	if f.handover != nil {
		tell = f.handover.take
	}
	if err := tell(ctx, a, m.before); err != nil {
		return err
	}
	return f.settle(ctx)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (f *fabric) newObservation(m moment) *scenario.Observation {
	o := scenario.NewObservation(f.Topology)
	o.Done, o.Step, o.Title, o.Passing = m.done, m.step, m.title, m.passing
	return o
}

// observe sends a packet of each flow. A switch sends only from when it has been added until it is removed.
func (f *fabric) observe(m moment) *scenario.Observation {
	o, state := f.newObservation(m), f.state.Load()
	o.Began = time.Since(m.began)
	var sent []*flow
	for i := range f.flows {
		if flow := &f.flows[i]; !state.Nodes[flow.from].Absent && !state.Nodes[flow.from].Halted && !m.before.Nodes[flow.from].Absent {
			sent = append(sent, flow)
		}
	}
	f.backing.launch(sent)
	f.evidence.beginMeasurement()
	var path scenario.Path
	for _, flow := range sent {
		// A switch may have changed while the packet was away, and would not send it round again.
		if f.follow(state, flow, &path); path.End == scenario.Loop && m.passing {
			f.follow(state, flow, &path)
		}
		f.evidence.note(flow, path)
		o.Add(path, flow.weight*state.Egress.Scale)
	}
	f.steerer.note(o)
	if o.Ended = time.Since(m.began); !m.passing {
		o.Planned = f.plannedLoads(state)
	}
	f.countGroups(o)
	return o
}

func (f *fabric) countGroups(o *scenario.Observation) {
	for _, id := range f.all() {
		o.Groups[id], o.WantedGroups[id] = f.takeGroups(id)
	}
}
