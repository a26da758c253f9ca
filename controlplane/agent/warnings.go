package agent

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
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

func (a *Agent) resources() []agentapi.Resource {
	return a.warnings.judge(a.log, a.Summary().Resources)
}

func (a *Agent) watchResources(ctx context.Context) error {
	for pause := watchInterval; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		// Looking holds up routing for a time that grows with the table, so it gets 1% at most.
		start := time.Now()
		a.resources()
		pause = max(watchInterval, 100*time.Since(start))
	}
}
