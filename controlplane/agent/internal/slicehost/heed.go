package slicehost

import (
	"context"
	"net/netip"
	"reflect"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

// restFactor keeps heed to a small part of a core, however busy BGP is.
const restFactor = 4

// heed keeps the labels in line with what BGP hears.
func (h *Host) heed(ctx context.Context) {
	for more := true; more; {
		began, news := time.Now(), h.router.Speaker.Committed()
		h.mu.Lock()
		fabric, own := h.Fabric, h.Switch.Block
		h.mu.Unlock()
		if fabric == nil {
			news = nil
		} else {
			commits := h.router.Speaker.Commits()
			h.hear(h.readTable(fabric, own))
			h.heard.Store(commits)
		}
		wait.For(ctx, time.Millisecond+restFactor*min(time.Since(began), 5*time.Millisecond))
		select {
		case <-news:
		case <-h.relinked:
		case <-ctx.Done():
			more = false
		}
	}
}

func (h *Host) readTable(fabric *slicespec.Fabric, own string) slicespec.Table {
	t, links := slicespec.Table{Heard: map[netip.Prefix]slicespec.Heard{}}, h.router.Links()
	select {
	case <-h.router.Speaker.Converged():
		t.Complete = true
	default:
	}
	for _, b := range fabric.Blocks {
		for i := 0; b.Name != own && i < len(b.Prefixes); i++ {
			route, _ := h.router.Plane.Route(fib.Key{Prefix: b.Prefixes[i]})
			t.Heard[b.Prefixes[i]] = slicespec.NewHeard(route.Wanted, h.router.Speaker.NextHops(b.Prefixes[i]), links)
		}
	}
	return t
}

func (h *Host) hear(t slicespec.Table) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Fabric == nil || reflect.DeepEqual(t, h.table) {
		return
	}
	h.table = t
	if h.renewForwarder() {
		for _, s := range h.slices {
			h.install(s)
		}
		h.steer()
	}
}

// renewForwarder says whether that is a change.
func (h *Host) renewForwarder() bool {
	neighbors := make(map[fib.Port]fib.MAC, len(h.Ports))
	for id, port := range h.Ports {
		neighbors[id] = port.Neighbor
	}
	old := h.forwarder
	h.forwarder = slicespec.NewForwarder(h.Fabric, h.Switch, neighbors, h.table)
	h.digest, h.sight = h.forwarder.Switch.Digests()
	return !reflect.DeepEqual(old, h.forwarder)
}
