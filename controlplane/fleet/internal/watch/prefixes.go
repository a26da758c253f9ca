package watch

import (
	"context"
	"fmt"
	"maps"
	"math/big"
	"net/netip"
	"slices"
	"sync"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// holdings is what the switches hold. They mostly have the same prefixes, so each has only a bit for one.
type holdings struct {
	prefixes []netip.Prefix
	places   map[netip.Prefix]int
	bySwitch map[string]holding
}

type holding struct {
	bits     *big.Int
	degraded int
}

func (w *Watch) noteHoldings(ctx context.Context) {
	w.held.places = map[netip.Prefix]int{}
	w.held.bySwitch = w.holdings(ctx)
}

func (w *Watch) holdings(ctx context.Context) map[string]holding {
	var mu sync.Mutex
	all, err := agents.Collect(ctx, w.pool, w.switches(agentapi.Snapshots), func(ctx context.Context, a agents.Agent) (holding, error) {
		report, _ := w.pool.Fleet.Reports.Get(a.Name)
		h := holding{bits: new(big.Int)}
		if report.Agent != nil {
			h.degraded = report.Agent.Degraded
		}
		return h, gnmitree.Each(ctx, a, gnmitree.At(agentapi.PrefixesPath), func(page []netip.Prefix) error {
			mu.Lock()
			defer mu.Unlock()
			for _, p := range page {
				h.bits.SetBit(h.bits, w.held.place(p), 1)
			}
			return nil
		})
	})
	w.goWithout(ctx, "prefixes", err)
	return all
}

func (h *holdings) place(p netip.Prefix) int {
	i, known := h.places[p]
	if !known {
		i = len(h.prefixes)
		h.places[p], h.prefixes = i, append(h.prefixes, p)
	}
	return i
}

func (w *Watch) vanished(now map[string]holding) error {
	from := map[netip.Prefix][]string{}
	for _, name := range slices.Sorted(maps.Keys(now)) {
		before, known := w.held.bySwitch[name]
		if !known {
			continue
		}
		lost := new(big.Int).AndNot(before.bits, now[name].bits)
		for i := range lost.BitLen() {
			if p := w.held.prefixes[i]; lost.Bit(i) == 1 && !w.MayVanish(p) {
				from[p] = append(from[p], name)
			}
		}
	}
	if len(from) <= w.MaxVanished {
		return nil
	}
	first := slices.MinFunc(slices.Collect(maps.Keys(from)), netip.Prefix.Compare)
	return fmt.Errorf("a prefix has vanished: %s is gone from %s; %d in all, and --max-vanished is %d", first, texttable.Some(from[first]), len(from), w.MaxVanished)
}

// degraded needs a soak, since the budget degrades routes for a moment while it regroups them.
func (w *Watch) degraded(now map[string]holding) error {
	for _, name := range slices.Sorted(maps.Keys(now)) {
		if before, known := w.held.bySwitch[name]; known && w.Soak > 0 && now[name].degraded > before.degraded+w.MaxDegraded {
			return fmt.Errorf("routes are degraded: %s has %d, and had %d before the wave; --max-degraded is %d", name, now[name].degraded, before.degraded, w.MaxDegraded)
		}
	}
	return nil
}
