package view

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

const (
	warnPercent   = 85
	clearPercent  = 70
	watchInterval = time.Second
)

// warnings remembers which resources are nearly used up.
type warnings struct {
	mu     sync.Mutex
	raised map[fib.ResourceName]bool
}

// judge raises and clears warnings.
func (w *warnings) judge(log *slog.Logger, use []fib.Resource) (resources []agentapi.Resource) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.raised == nil {
		w.raised = map[fib.ResourceName]bool{}
	}
	for _, r := range use {
		switch raised := w.raised[r.Name]; {
		case !raised && r.Capacity > 0 && 100*r.Used >= warnPercent*r.Capacity:
			w.raised[r.Name] = true
			log.Warn("a resource is nearly used up", "resource", r.Name, "used", r.Used, "capacity", r.Capacity)
		case raised && 100*r.Used <= clearPercent*r.Capacity:
			w.raised[r.Name] = false
			log.Info("a resource has room again", "resource", r.Name, "used", r.Used, "capacity", r.Capacity)
		}
		resources = append(resources, agentapi.Resource{Resource: r, Available: max(r.Capacity-r.Used, 0), Warning: w.raised[r.Name]})
	}
	return resources
}

func (v *View) resources() []agentapi.Resource {
	return v.warnings.judge(v.Log, append(v.Router.Plane.Status().Resources, v.Wires.Resources()...))
}

// Run logs the warnings, though no one asks, measures the ports, and counts the punted packets.
func (v *View) Run(ctx context.Context) {
	defer v.Router.Plane.ReceivePackets(v.countPunt)()
	for pause := watchInterval; wait.For(ctx, pause); {
		// Looking holds up routing for a time that grows with the table, so it gets 1% at most.
		start := time.Now()
		v.resources()
		pause = max(watchInterval, 100*time.Since(start))
		v.measure(ctx)
	}
}
