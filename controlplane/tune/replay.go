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

// A moment holds from its time until the next one's.
type moment struct {
	at             time.Duration
	wanted, groups int
	worst          float64
}

// A player runs the trace under one budget.
type player struct {
	outcome
	sim      *dataplane.Simulation
	maxError float64
	last     moment
	idle     bool // nothing will change before the next event
}

func (t *tuner) play(ctx context.Context, size budget) outcome {
	b := fib.DefaultBudget()
	b.Groups, b.Members, b.GroupSize, b.KeepNextHops = size.Groups, size.Members, size.GroupSize, t.KeepNextHops
	b.Tolerance, b.Quiet = t.tolerance(), *cmp.Or(t.quiet, &b.Quiet)
	sim, err := dataplane.NewSimulation(t.profile, b)
	if err != nil {
		panic(err) // the options were validated, and the pipeline is built in
	}
	for _, f := range t.trace.flows {
		sim.AddTraffic(f.key, f.bytesPerSecond)
	}
	p := &player{outcome: outcome{budget: size}, sim: sim, maxError: t.MaxError}
	for _, e := range t.trace.events {
		if ctx.Err() != nil {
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
	for !p.idle && ctx.Err() == nil {
		p.sample(p.last.at + sampleEvery)
	}
	p.Meets = within(p.WorstError, t.MaxError) || t.SettledOnly && within(p.SettledError, t.MaxError)
	return p.outcome
}

// tolerance is the default, unless that would let routes share beyond the error allowed.
func (o Options) tolerance() float64 { return min(fib.DefaultBudget().Tolerance, o.MaxError) }

func within(err, allowed float64) bool { return err <= allowed+1e-9 }

func (p *player) sample(at time.Duration) {
	p.sim.Advance(at)
	s := p.sim.Sample()
	use := fib.Summary{Resources: s.Resources}
	if !within(p.last.worst, p.maxError) {
		p.DegradedSeconds += (at - p.last.at).Seconds()
	}
	p.WorstError, p.WeightedError = max(p.WorstError, s.WorstError), max(p.WeightedError, s.MeanError)
	if p.idle = s.Settled; s.Settled {
		p.SettledError = max(p.SettledError, s.WorstError)
	}
	p.PeakWantedGroups, p.Writes = s.PeakWantedGroups, s.Updates
	p.PeakGroups, p.PeakMembers = use.Resource(fib.Groups).Peak, use.Resource(fib.Members).Peak
	now := moment{at: at, wanted: s.WantedGroups, groups: use.Resource(fib.Groups).Used, worst: s.WorstError}
	if p.last.at = at; now != p.last || p.timeline == nil || p.idle {
		p.timeline = append(p.timeline, now)
	}
	p.last = now
}
