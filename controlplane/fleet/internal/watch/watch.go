// Package watch holds what the switches measure after a wave against what they measured before it.
package watch

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/wait"
)

// longestBaseline bounds the look at the traffic before a wave.
const longestBaseline = time.Second

// Terms say what a wave may do.
type Terms struct {
	fleetapi.Gate
	// MayVanish reports whether the plan accounts for the loss of a prefix.
	MayVanish func(netip.Prefix) bool
	// Probes must arrive after the wave, if they did before.
	Probes []state.Probe
	// Gone has the switches that are no longer asked.
	Gone []string
}

// Watch is the fabric as it was before one wave. One goroutine uses it.
type Watch struct {
	Terms
	pool   agents.Pool
	log    *slog.Logger
	wiring agents.Wiring

	held     holdings
	arriving []flow
	// usual is the traffic before the wave.
	usual counts
	// first and second are the readings that begin the count after it.
	first, second reading
}

// Begin measures the fabric. Unless fresh, the wave has begun, as under another leader, and all time must do for the usual traffic.
func Begin(ctx context.Context, pool agents.Pool, log *slog.Logger, terms Terms, fresh bool) *Watch {
	w := &Watch{Terms: terms, pool: pool, log: log}
	began := w.read(ctx)
	var err error
	if w.Soak > 0 || len(w.Probes) > 0 {
		w.wiring, err = pool.Wiring(ctx, w.switches(agentapi.Fencing))
		w.goWithout(ctx, "ports", err)
	}
	w.noteHoldings(ctx)
	w.noteArriving(ctx)
	if w.usual = began.since(reading{}); fresh && w.Soak > 0 {
		wait.For(ctx, min(time.Duration(w.Soak), longestBaseline)-time.Since(began.at))
		w.usual = w.read(ctx).since(began)
	}
	return w
}

// Routes says how the routes are worse than before: a prefix has vanished, a probe is lost, or more are degraded. That may be in passing.
func (w *Watch) Routes(ctx context.Context) error {
	now := w.holdings(ctx)
	return cmp.Or(w.vanished(now), w.lostProbe(ctx), w.degraded(now))
}

// switches leaves out those that cannot be asked. The gate's other checks see to those.
func (w *Watch) switches(feature agentapi.Feature) []string {
	return slices.DeleteFunc(w.pool.Reachable(feature), func(name string) bool { return slices.Contains(w.Gone, name) })
}

func (w *Watch) goWithout(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil {
		w.log.Warn("a rollout goes without a switch's "+what, "error", err)
	}
}
