package watch

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	defaultMaxLoss, defaultMaxLoad = 0.001, 0.9
	// A rise of so many standard deviations, and of so many packets, is no chance.
	deviations, fewPackets = 5, 3
	// A port that was near its limit before the wave must gain so much of its speed to be the wave's doing.
	loadRise = 0.05
	// A load needs so long to be measured.
	shortestLoad = 100 * time.Millisecond
)

// routingDrops are the reasons that a change of routes can bring about. An ACL's and a meter's are meant.
var routingDrops = []fib.DropReason{"no-route", "discarded", "unresolved"}

// A reading is every switch's counters, which were read from one time until another.
type reading struct {
	at, until time.Time
	switches  map[string]agentapi.Counters
}

func (w *Watch) read(ctx context.Context) reading {
	r := reading{at: time.Now()}
	if w.Soak > 0 {
		var err error
		r.switches, err = agents.Collect(ctx, w.pool, w.switches(agentapi.Fencing), func(ctx context.Context, a agents.Agent) (agentapi.Counters, error) {
			return gnmitree.One[agentapi.Counters](ctx, a, gnmitree.At(agentapi.CountersPath))
		})
		w.goWithout(ctx, "counters", err)
	}
	r.until = time.Now()
	return r
}

// Restart has [Watch.Traffic] count from its next call.
func (w *Watch) Restart() { w.first = reading{} }

// Traffic says what has gone wrong with it since the first call: it is dropped, lost on a cable, or too much for a port.
func (w *Watch) Traffic(ctx context.Context) error {
	if w.first.at.IsZero() {
		w.first, w.second = w.read(ctx), w.read(ctx)
		return nil
	}
	now := w.read(ctx)
	all := now.since(w.first)
	if maxLoss := cmp.Or(w.MaxLoss, defaultMaxLoss); maxLoss < 1 {
		if err := all.dropping(w.usual, maxLoss); err != nil {
			return err
		}
		if err := w.cables(ctx, now, maxLoss); err != nil {
			return err
		}
	}
	return all.overloaded(w.usual, cmp.Or(w.MaxLoad, defaultMaxLoad))
}

type dropPlace struct {
	name   string
	reason fib.DropReason
}

type portPlace struct {
	name string
	port fib.Port
}

// counts is what happened between two readings, in a time that is no longer than took.
type counts struct {
	took    time.Duration
	ports   map[portPlace]agentapi.PortCounters
	dropped map[dropPlace]uint64
}

// since leaves out a counter that has started afresh. Since the zero reading is since the pipelines were set.
func (r reading) since(before reading) counts {
	c := counts{r.until.Sub(before.at), map[portPlace]agentapi.PortCounters{}, map[dropPlace]uint64{}}
	for name, now := range r.switches {
		was, known := before.switches[name]
		if before.switches != nil && !known || now.PortsProblem+now.DropsProblem+was.PortsProblem+was.DropsProblem != "" {
			continue
		}
		for _, p := range now.Ports {
			var old agentapi.PortCounters
			if i := slices.IndexFunc(was.Ports, func(q agentapi.PortCounters) bool { return q.ID == p.ID }); i >= 0 {
				old = was.Ports[i]
			} else if known {
				continue
			}
			if p.InPackets >= old.InPackets && p.OutPackets >= old.OutPackets {
				p.InPackets, p.OutPackets, p.OutBytes = p.InPackets-old.InPackets, p.OutPackets-old.OutPackets, p.OutBytes-min(p.OutBytes, old.OutBytes)
				c.ports[portPlace{name, p.ID}] = p
			}
		}
		for _, d := range now.Drops {
			if i := slices.IndexFunc(was.Drops, func(e fib.Drops) bool { return e.Reason == d.Reason }); i >= 0 {
				d.Packets -= min(d.Packets, was.Drops[i].Packets)
			}
			if slices.Contains(routingDrops, d.Reason) {
				c.dropped[dropPlace{name, d.Reason}] = d.Packets
			}
		}
	}
	return c
}

func (c counts) totals() (received, dropped float64) {
	for _, p := range c.ports {
		received += float64(p.InPackets)
	}
	for _, n := range c.dropped {
		dropped += float64(n)
	}
	return received, dropped
}

// dropping goes by the whole fleet, since a wave may rightly move what is always dropped from one switch to another.
func (c counts) dropping(usual counts, maxLoss float64) error {
	received, dropped := c.totals()
	usuallyReceived, usuallyDropped := usual.totals()
	scale := received / max(1, usuallyReceived)
	expected := scale * usuallyDropped
	if dropped-expected <= max(maxLoss*received, fewPackets+deviations*math.Sqrt(expected*(1+scale))) {
		return nil
	}
	rise := func(p dropPlace) float64 { return float64(c.dropped[p]) - scale*float64(usual.dropped[p]) }
	worst := slices.MaxFunc(slices.Collect(maps.Keys(c.dropped)), func(a, b dropPlace) int { return cmp.Or(cmp.Compare(rise(a), rise(b)), cmp.Compare(b.name, a.name)) })
	return fmt.Errorf("traffic is lost: %s dropped %d packets as %s; the fleet dropped %s of what its switches received, and before the wave %s",
		worst.name, c.dropped[worst], worst.reason, texttable.Percent(dropped/max(1, received)), texttable.Percent(expected/max(1, received)))
}

func (c counts) load(at portPlace) float64 {
	p := c.ports[at]
	if p.BitsPerSecond == 0 || c.took < shortestLoad {
		return 0
	}
	return 8 * float64(p.OutBytes) / c.took.Seconds() / p.BitsPerSecond
}

func (c counts) overloaded(usual counts, maxLoad float64) error {
	over := slices.DeleteFunc(slices.Collect(maps.Keys(c.ports)), func(p portPlace) bool { return c.load(p) <= max(maxLoad, usual.load(p)+loadRise) })
	if len(over) == 0 || maxLoad >= 1 {
		return nil
	}
	worst := slices.MaxFunc(over, func(a, b portPlace) int { return cmp.Compare(c.load(a), c.load(b)) })
	return fmt.Errorf("a port is overloaded: %s sends at %s of the speed of port %s, and before the wave at %s; --max-load is %s", worst.name,
		texttable.Percent(c.load(worst)), agentapi.Port{ID: worst.port, Name: c.ports[worst].Name}.Label(), texttable.Percent(usual.load(worst)), texttable.Percent(maxLoad))
}
