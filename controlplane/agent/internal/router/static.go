package router

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

const (
	// bfdGrace is how long a static route's next hop is used before its BFD has
	// first come up. Without that, every restart of the agent would take it out.
	bfdGrace = 10 * time.Second
	// loggedStatic is how many static routes one event names.
	loggedStatic = 100
	staticClient = "static routes"
)

// staticWatches is the BFD sessions of the static routes.
type staticWatches struct {
	mu      sync.Mutex
	watches map[bfd.Path]*staticWatch
	// running is set once BFD does.
	running bool
}

type staticWatch struct {
	*bfd.Watch
	grace *time.Timer
	heard bool
}

// watchStatic brings the sessions in line with the settings.
func (r *Router) watchStatic(s *settings.Settings) {
	wanted := map[bfd.Path]bfd.Timers{}
	detection := func(t bfd.Timers) time.Duration { return t.Interval * time.Duration(t.Multiplier) }
	for _, route := range s.Static {
		for _, h := range route.NextHops {
			path := bfd.Path{Local: h.Local, Remote: h.Address}
			if other, ok := wanted[path]; h.BFD.On() && (!ok || detection(h.BFD.Timers()) < detection(other)) {
				wanted[path] = h.BFD.Timers()
			}
		}
	}
	all := &r.static
	all.mu.Lock()
	defer all.mu.Unlock()
	old := all.watches
	all.watches = map[bfd.Path]*staticWatch{}
	for path, w := range old {
		if timers, ok := wanted[path]; ok {
			w.Configure(staticClient, timers)
			all.watches[path] = w
			continue
		}
		w.Close()
		w.grace.Stop()
		r.SetSilent(path.Remote, false)
	}
	for path, timers := range wanted {
		if all.watches[path] == nil {
			w := new(staticWatch)
			w.Watch = r.BFD.Watch(path, bfd.Client{Name: staticClient, Timers: timers, Restarted: !all.running, Heard: func() { r.judge(path, w, true) }})
			w.grace = time.AfterFunc(bfdGrace, func() { r.judge(path, w, false) })
			all.watches[path] = w
		}
	}
}

// setWatching has the grace count from when BFD begins, which is once the switch has been read.
func (r *Router) setWatching(on bool) {
	r.static.mu.Lock()
	defer r.static.mu.Unlock()
	r.static.running = on
	for _, w := range r.static.watches {
		w.grace.Stop()
		if on {
			w.grace.Reset(bfdGrace)
		}
	}
}

// judge takes a neighbour that has never been heard for silent. After that, BFD's failures speak for themselves.
func (r *Router) judge(path bfd.Path, w *staticWatch, heard bool) {
	r.static.mu.Lock()
	defer r.static.mu.Unlock()
	if r.static.watches[path] != w || !r.static.running {
		return
	}
	w.heard = w.heard || heard || w.Status().State == bfd.Up
	r.SetSilent(path.Remote, !w.heard)
	if !w.heard {
		r.log.Warn("a static next hop is not used", "neighbor", path.Remote, "reason", "its BFD has not come up")
	}
}

// logStatic tells of the static routes that have gained or lost a next hop.
func (r *Router) logStatic(old, next *routing.Links) {
	if old == nil {
		return
	}
	ways := func(l *routing.Links) (map[netip.Prefix]rib.Way, []netip.Prefix) {
		routes, prefixes := l.StaticInForce()
		all := map[netip.Prefix]rib.Way{}
		for _, s := range routes {
			all[s.Prefix], prefixes = rib.Way{Action: rib.Drop}, append(prefixes, s.Prefix)
			if s.Hops != nil {
				all[s.Prefix] = rib.Way{Action: rib.Forward, Hops: s.Hops}
			}
		}
		return all, prefixes
	}
	before, _ := ways(old)
	after, prefixes := ways(next)
	moved := slices.DeleteFunc(prefixes, func(p netip.Prefix) bool {
		return before[p].Action == after[p].Action && slices.Equal(before[p].Hops, after[p].Hops)
	})
	for _, p := range moved[:min(len(moved), loggedStatic)] {
		r.log.Info("static route has moved", "prefix", p, "from", before[p].String(), "to", after[p].String())
	}
	if len(moved) > loggedStatic {
		r.log.Info("more static routes have moved", "count", len(moved)-loggedStatic)
	}
}
