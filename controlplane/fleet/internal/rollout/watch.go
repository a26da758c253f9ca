package rollout

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/fleet/internal/watch"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
)

// convergence is how long a fabric may be worse for a wave, before that counts against the wave.
const convergence = 3 * time.Second

// A baseline is the fabric before a wave. It outlasts a pause, though not its leader.
type baseline struct {
	wave int
	*watch.Watch
}

// measure returns the baseline of the wave in hand, and takes it if the wave has yet to begin or there is none.
func (s *stage) measure(ctx context.Context) (*watch.Watch, error) {
	at, wave := s.Waves[s.Wave].State, s.plan.Waves[s.Wave]
	fresh := at == fleetapi.Pending || at == fleetapi.Next
	kept, _ := s.baselines.Load(s.ID)
	if b, there := kept.(baseline); there && !fresh && b.wave == s.Wave {
		return b.Watch, nil
	}
	known, err := planfile.Knows(s.plan.Request)
	if err != nil {
		return nil, failure{err}
	}
	terms := watch.Terms{Gate: s.plan.Request.Gate, Gone: wave.Gone}
	switch {
	case wave.Foreseen:
		terms.MayVanish = func(p netip.Prefix) bool {
			_, foreseen := slices.BinarySearchFunc(wave.Loses, p, netip.Prefix.Compare)
			return foreseen
		}
		terms.Probes = slices.DeleteFunc(known.Probes, func(p state.Probe) bool { return terms.MayVanish(p.Prefix) })
	case wave.Manual != "":
		terms.MayVanish = func(netip.Prefix) bool { return true }
	default:
		terms.MayVanish = func(p netip.Prefix) bool { return known.Prefixes[p] }
		if known.Demanded {
			terms.Probes = known.Probes
		}
	}
	w := watch.Begin(ctx, s.Pool, s.Log.With("rollout", s.ID), terms, fresh)
	s.baselines.Store(s.ID, baseline{s.Wave, w})
	return w, ctx.Err()
}

// watching returns a look that also fails, for good, where the switches measure that the wave does harm.
// It does not wait for the wave's other checks for longer than the fabric takes to converge.
func (s *stage) watching(w *watch.Watch, look func(context.Context) (int, error)) func(context.Context) (int, error) {
	w.Restart()
	began, soaks := time.Now(), s.plan.Request.Gate.Soak > 0
	var worseSince time.Time
	return func(ctx context.Context) (int, error) {
		inStep, lacking := look(ctx)
		overdue := soaks && time.Since(began) > convergence
		if failed(lacking) || lacking != nil && !overdue {
			return inStep, lacking
		}
		lookedAt, worse := time.Now(), w.Routes(ctx)
		if err := w.Traffic(ctx); err != nil {
			return inStep, failure{err}
		}
		switch {
		case worse == nil:
			worseSince = time.Time{}
		case worseSince.IsZero():
			worseSince = time.Now()
		case soaks && lookedAt.Sub(worseSince) > convergence:
			return inStep, failure{worse}
		}
		return inStep, cmp.Or(lacking, worse)
	}
}
