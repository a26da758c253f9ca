// Package router runs the route manager between a live BGP speaker and a live switch.
package router

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"sync"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/wait"
)

// keptMoves is how many of the latest changes of routes can be asked for.
const keptMoves = 10_000

// Router is the agent's routing. Its methods, and those of its fields, are safe for concurrent use.
type Router struct {
	*routing.Manager
	Speaker *bgp.Speaker
	BFD     *bfd.Service
	// Plane is to be read. What is asked of it goes through the router, so that it is recorded.
	Plane *dataplane.Plane

	tables *tables
	target string
	// standby says that another agent may be running the switch, and speaking for it.
	standby bool
	log     *slog.Logger
	phase   atomic.Value // agentapi.Phase
	guard   guard
	static  staticWatches
	// replays are closed once each other daemon has told of its routes.
	replays []<-chan struct{}
	// sought has each source's gateways.
	sought sync.Map

	// mu is held while the links and the settings are passed on, which waits for no disk.
	mu        sync.Mutex
	settings  *settings.Settings
	links     *routing.Links
	followers []func(*settings.Settings, *routing.Links)
}

// guard implements [routing.Guard].
type guard struct {
	sync.Mutex
	news wait.Signal
}

func (g *guard) Wake() { g.news.Raise() }

// New returns a router with no interface. Speak closes the listener, which may be nil.
func New(s *settings.Settings, plane *dataplane.Plane, listener net.Listener, log *slog.Logger) (*Router, error) {
	tables, err := newTables(s, plane, log)
	if err != nil {
		return nil, fmt.Errorf("record.file: %w", err)
	}
	r := &Router{Plane: plane, tables: tables, target: s.Target.Address, standby: s.Target.TakeOverAfter > 0, log: log, guard: guard{news: wait.NewSignal()}}
	r.Manager = routing.NewManager(tables, &r.guard)
	r.BFD = r.newBFD(s)
	r.Speaker, err = bgp.New(s.Speaker(), bgp.Options{Listener: listener, FIB: r.Manager, BFD: r.BFD, Moves: keptMoves, Logger: log})
	return r, err
}

// Notify has a part told of each change of the settings or the links. It is called before [Router.Follow].
func (r *Router) Notify(follower func(*settings.Settings, *routing.Links)) {
	r.followers = append(r.followers, follower)
}

// Attempt takes those steps of a change that can be refused.
func (r *Router) Attempt(from, to *settings.Settings) error {
	if err := cmp.Or(r.Plane.SetBudget(to.Limits()), r.Plane.SetSampleRate(to.SampleRate())); err != nil {
		return err
	}
	if to.Config == from.Config && to.Drained() == from.Drained() && to.State() == from.State() && to.Staged() == from.Staged() && maps.Equal(to.Changes.Shut, from.Changes.Shut) {
		return nil
	}
	return r.Speaker.Reconfigure(to.Speaker())
}

// Follow returns once BGP has decided by the settings.
func (r *Router) Follow(s *settings.Settings) {
	r.mu.Lock()
	r.settings = s
	r.Configure(s.Routing())
	r.watchStatic(s)
	r.passOn()
	r.mu.Unlock()
	r.Speaker.Settle()
}

// Run passes on what the links and the switch report. What changes while it is busy is taken in one step.
func (r *Router) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.guard.news:
		case <-r.Plane.Changed():
		}
		r.mu.Lock()
		r.passOn()
		r.mu.Unlock()
	}
}

// passOn looks at the links between the RIB's turns, so that a long list of news holds up no failure.
func (r *Router) passOn() {
	for more := true; more; {
		if links := r.Links(); links != r.links {
			r.logStatic(r.links, links)
			r.links = links
			for _, follow := range r.followers {
				follow(r.settings, links)
			}
			r.Speaker.SetLinks(peerLinks(r.settings, links))
		}
		r.Speaker.Inform(func(table *rib.RIB) { more = r.Inform(table) })
	}
}
