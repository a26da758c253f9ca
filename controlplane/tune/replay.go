package tune

import (
	"cmp"
	"context"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// sampleEvery is how often the errors are read while the budget is at work.
const sampleEvery = 50 * time.Millisecond

// Reading the links takes time for each prefix, so it waits one more sample for every so many.
const prefixesPerSample = 10_000

// A moment holds from its time until the next one's.
type moment struct {
	at             time.Duration
	wanted, groups int
	worst, link    float64
}

// A player runs one order under one budget.
type player struct {
	outcome
	sim      *dataplane.Simulation
	maxError float64
	last     moment
	idle     bool // nothing will change before the next event

	linksEvery, linksDue time.Duration
}

// whole adds what the options say to a budget's sizes.
func (t *tuner) whole(size budget) fib.Budget {
	b := fib.DefaultBudget()
	b.Groups, b.Members, b.GroupSize, b.Resilient, b.KeepNextHops = size.Groups, size.Members, size.GroupSize, size.Resilient, t.KeepNextHops
	b.Tolerance, b.Quiet = t.tolerance(), *cmp.Or(t.quiet, &b.Quiet)
	return b
}

// play replays an order. If told to be hasty, it stops at the first aim that is missed.
func (t *tuner) play(ctx context.Context, order *trace, size budget, hasty bool) outcome {
	sim, err := dataplane.NewSimulation(t.profile, t.whole(size))
	if err != nil {
		panic(err) // the options were validated, and the pipeline is built in
	}
	for _, f := range order.flows {
		sim.AddTraffic(f.key, f.bytesPerSecond)
	}
	p := &player{outcome: outcome{budget: size}, sim: sim, maxError: t.MaxError}
	p.linksEvery = sampleEvery * time.Duration(order.Prefixes/prefixesPerSample)
	for e := range order.events {
		if ctx.Err() != nil || hasty && t.miss(&p.outcome) != "" {
			break
		}
		for !p.idle && p.last.at+sampleEvery <= e.At {
			p.sample(p.last.at + sampleEvery)
		}
		if p.idle {
			p.sample(e.At)
		}
		sim.Advance(e.At)
		p.idle = false
		switch {
		case e.NextHop != nil:
			sim.SetNextHopUp(*e.NextHop, e.Up)
		case e.Port != nil:
			sim.SetPortUp(*e.Port, e.Up)
		case e.Slices != nil:
			_ = sim.SetSlices(*e.Slices) // the switch that was recorded took them
		default:
			sim.Apply(routing.Owner, e.Routes)
		}
	}
	for !p.idle && ctx.Err() == nil && (!hasty || t.miss(&p.outcome) == "") {
		p.sample(p.last.at + sampleEvery)
	}
	p.Meets = t.miss(&p.outcome) == ""
	return p.outcome
}

func (p *player) sample(at time.Duration) {
	p.sim.Advance(at)
	s := p.sim.Sample()
	use := fib.Summary{Resources: s.Resources}
	if !within(p.last.worst, p.maxError) {
		p.DegradedSeconds += (at - p.last.at).Seconds()
	}
	p.WorstError, p.WeightedError = max(p.WorstError, s.WorstError), max(p.WeightedError, s.MeanError)
	link := p.last.link
	if s.Settled || at >= p.linksDue {
		_, link = p.sim.Loads()
		p.linksDue = at + p.linksEvery
	}
	p.BusiestLink, p.MovedFlows, p.LeastMovedFlows = max(p.BusiestLink, link), s.MovedFlows, s.LeastMovedFlows
	p.idle = s.Settled
	if s.Settled {
		p.SettledError, p.SettledLink = max(p.SettledError, s.WorstError), max(p.SettledLink, link)
	}
	p.PeakWantedGroups, p.Writes = s.PeakWantedGroups, s.Updates
	p.PeakGroups, p.PeakMembers = use.Resource(fib.Groups).Peak, use.Resource(fib.Members).Peak
	now := moment{at: at, wanted: s.WantedGroups, groups: use.Resource(fib.Groups).Used, worst: s.WorstError, link: link}
	p.last.at = at
	if now != p.last || p.timeline == nil || p.idle {
		p.timeline = append(p.timeline, now)
	}
	p.last = now
}
