package rollout

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/wait"
)

const (
	defaultMaxLoss = 0.001
	// longestBaseline bounds the look at the traffic before a wave.
	longestBaseline = time.Second
	// A rise of so many standard deviations, and of so many packets, is no chance.
	deviations, fewPackets = 5, 3
)

// A dropPlace is a switch, and why it dropped packets.
type dropPlace struct {
	name   string
	reason fib.DropReason
}

// counts is what the switches have received, and dropped for want of a way.
type counts struct {
	received map[string]uint64
	dropped  map[dropPlace]uint64
}

// count leaves out a switch that cannot be asked, or has no counters. The gate's other checks see to those.
func (s *stage) count(ctx context.Context) counts {
	var names []string
	for name, d := range s.Fleet.Devices {
		if d.Current.State == fleetapi.InStep || d.Current.State == fleetapi.OutOfStep {
			names = append(names, name)
		}
	}
	var mu sync.Mutex
	all := counts{map[string]uint64{}, map[dropPlace]uint64{}}
	err := s.each(ctx, names, func(ctx context.Context, a agent) error {
		c, err := gnmitree.One[agentapi.Counters](ctx, a, gnmitree.At(agentapi.CountersPath))
		if err != nil || c.PortsProblem+c.DropsProblem != "" {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		for _, p := range c.Ports {
			all.received[a.name] += p.InPackets
		}
		for _, d := range c.Drops {
			if slices.Contains([]fib.DropReason{"no-route", "discarded", "unresolved"}, d.Reason) {
				all.dropped[dropPlace{a.name, d.Reason}] = d.Packets
			}
		}
		return nil
	})
	if err != nil && ctx.Err() == nil {
		s.Log.Warn("a rollout goes without a switch's counters", "rollout", s.ID, "error", err)
	}
	return all
}

func growth[K comparable](from, to map[K]uint64) map[K]uint64 {
	grown := map[K]uint64{}
	for k, n := range to {
		if before, had := from[k]; had && n >= before {
			grown[k] = n - before
		}
	}
	return grown
}

func (c counts) since(before counts) counts {
	return counts{growth(before.received, c.received), growth(before.dropped, c.dropped)}
}

func total[K comparable](counts map[K]uint64) (sum float64) {
	for _, n := range counts {
		sum += float64(n)
	}
	return sum
}

// breach goes by the whole fleet, since a wave may rightly move what is always dropped from one switch to another.
func (c counts) breach(usual counts, maxLoss float64) error {
	received, dropped := total(c.received), total(c.dropped)
	scale := received / max(1, total(usual.received))
	expected := scale * total(usual.dropped)
	if dropped-expected <= max(maxLoss*received, fewPackets+deviations*math.Sqrt(expected*(1+scale))) {
		return nil
	}
	rise := func(p dropPlace) float64 { return float64(c.dropped[p]) - scale*float64(usual.dropped[p]) }
	worst := slices.MaxFunc(slices.Collect(maps.Keys(c.dropped)), func(a, b dropPlace) int { return cmp.Or(cmp.Compare(rise(a), rise(b)), cmp.Compare(b.name, a.name)) })
	return failure{fmt.Errorf("traffic is lost: %s dropped %d packets as %s; the fleet dropped %s of what its switches received, and before the wave %s",
		worst.name, c.dropped[worst], worst.reason, texttable.Percent(dropped/max(1, received)), texttable.Percent(expected/max(1, received)))}
}

// watchingTraffic comes before a wave. The look that it returns also fails, for good, where drops have risen during the soak.
func (s *stage) watchingTraffic(ctx context.Context, look func(context.Context) (int, error)) func(context.Context) (int, error) {
	g := s.plan.Request.Gate
	if g.Soak == 0 || g.MaxLoss >= 1 {
		return look
	}
	// Where the wave has begun, as under another leader, all time must do for what is usual.
	usual := s.count(ctx)
	if at := s.Waves[s.Wave].State; at == fleetapi.Pending || at == fleetapi.Next {
		wait.For(ctx, min(time.Duration(g.Soak), longestBaseline))
		usual = s.count(ctx).since(usual)
	}
	var soakBegan *counts
	return func(ctx context.Context) (int, error) {
		inStep, lacking := look(ctx)
		switch {
		case lacking != nil:
			soakBegan = nil
		case soakBegan == nil:
			soakBegan = new(s.count(ctx))
		default:
			lacking = s.count(ctx).since(*soakBegan).breach(usual, cmp.Or(g.MaxLoss, defaultMaxLoss))
		}
		return inStep, lacking
	}
}
