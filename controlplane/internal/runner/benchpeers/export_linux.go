package main

import (
	"context"
	"fmt"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// An exported table took so long to send. The usage is the router's since its start.
type exported struct {
	took time.Duration
	namespace.Usage
}

func (c *comparison) export(ctx context.Context) error {
	f := feed{peers: 1, prefixes: c.prefixes / 10, listeners: c.peers / 4}
	// The agent advertises only what its switch holds. The rivals need no table for it.
	entrants := c.field(entrant{"headgate", c.ours.startWithSwitch, f}, entrant{"BIRD", startBIRD, f}, entrant{"FRR bgpd", startFRR, f})
	results, err := inTurn(c.runs, entrants, func(e entrant) (exported, error) {
		return withTable(ctx, e, ribOnly, func(ctx context.Context, r *rig, under router) (exported, error) {
			took, err := r.listen(ctx, f)
			if err != nil {
				return exported{}, err
			}
			used, err := under.settle(ctx, f, ribOnly)
			return exported{took, used}, err
		})
	})
	if err != nil {
		return err
	}
	took := func(e exported) float64 { return e.took.Seconds() }
	cpu := func(e exported) float64 { return e.CPU.Seconds() }
	memory := func(e exported) float64 { return float64(e.PeakBytes) / 1e6 }
	fmt.Fprintf(c.out, "%-52s %7s %7s %9s   first row over this one\n", fmt.Sprintf("%d prefixes out to %d peers", f.prefixes, f.listeners), "time", "CPU", "peak RSS")
	for i, runs := range results {
		fmt.Fprintf(c.out, "  %-50s %5.2f s %5.2f s %6.0f MB", entrants[i].name, medianOf(runs, took), medianOf(runs, cpu), medianOf(runs, memory))
		if i > 0 {
			fmt.Fprintf(c.out, "   time %.2f, memory %.2f", medianOf(results[0], took)/medianOf(runs, took), medianOf(results[0], memory)/medianOf(runs, memory))
		}
		fmt.Fprintln(c.out)
	}
	fmt.Fprintln(c.out)
	return nil
}

// listen connects the listeners, and returns how long it was until the last had every prefix.
func (r *rig) listen(ctx context.Context, f feed) (time.Duration, error) {
	began, done := time.Now(), make(chan time.Time, f.listeners)
	for peer := f.peers; peer < f.peers+f.listeners; peer++ {
		left := f.prefixes
		listener, err := r.connect(ctx, peer, func(u *bgp.Update) {
			for _, a := range u.Announced {
				left -= len(a.NLRI)
				if left == 0 {
					done <- time.Now()
				}
			}
		})
		if err != nil {
			return 0, err
		}
		if err := listener.EndOfRIB(); err != nil {
			return 0, err
		}
	}
	var took time.Duration
	for served := range f.listeners {
		select {
		case at := <-done:
			took = max(took, at.Sub(began))
		case <-ctx.Done():
			return 0, fmt.Errorf("%d of %d peers have every prefix: %w", served, f.listeners, ctx.Err())
		}
	}
	return took, nil
}
