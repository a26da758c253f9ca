// Package feeds takes routes from another routing daemon: from zebra over FPM, or from a table of the kernel's.
package feeds

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/netroute"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// Feeds are those of one switch.
type Feeds []*feed

type feed struct {
	source routing.Source
	router *router.Router
	log    *slog.Logger
	run    func(context.Context)
	// replayed says that the sender has had its time to tell all that it has.
	replayed func()
	patience time.Duration
	relinked wait.Signal
	// latest is from the router, whose lock must not wait for ours.
	latest struct {
		sync.Mutex
		resolver *resolver
	}

	mu        sync.Mutex
	table     *netroute.Table
	resolver  *resolver
	sender    string
	problem   string
	logged    map[netroute.Cause]bool
	routes    []fib.Route
	onChanges func([]fib.Route)
}

// New starts nothing. The listener is nil without FPM.
func New(s *settings.Settings, r *router.Router, listener net.Listener, log *slog.Logger) (all Feeds) {
	add := func(source routing.Source, table *netroute.Table) *feed {
		f := &feed{source: source, router: r, table: table, log: log.With("source", source.Name), relinked: wait.NewSignal(), logged: map[netroute.Cause]bool{}}
		f.replayed, f.resolver = r.HoldRoutes(), newResolver(s, r.Links())
		r.Notify(func(s *settings.Settings, links *routing.Links) {
			f.latest.Lock()
			defer f.latest.Unlock()
			f.latest.resolver = newResolver(s, links)
			f.relinked.Raise()
		})
		// The agent's own BGP must not wait for ever for a daemon that stays away.
		if f.patience = wait.Forever; len(s.BGP.Peers) > 0 {
			f.patience = s.BGP.LongestStart()
		}
		all = append(all, f)
		return f
	}
	if listener != nil {
		if !access.Loopback(listener.Addr().String()) {
			log.Warn("FPM has no authentication, so whoever reaches listen.fpm sets the routes", "address", listener.Addr())
		}
		f := add(routing.FPM, netroute.NewFPM())
		f.table.Linger = time.Duration(s.FPM.Linger)
		f.run = (&fpm{feed: f, listener: access.Limit(listener, log), quiet: time.Duration(s.FPM.Quiet)}).run
	}
	if s.Kernel != nil {
		f := add(routing.Kernel, netroute.NewKernel(s.Kernel.Table))
		f.run = f.followKernel
	}
	return all
}

// Run leaves the routes in the switch when it ends.
func (all Feeds) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, f := range all {
		tasks.Go(func() { f.run(ctx) })
		tasks.Go(func() { f.keepUp(ctx) })
	}
}

// lookInterval is how soon a new gateway is sought, and a new kind of route that is left out is logged.
const lookInterval = 200 * time.Millisecond

func (f *feed) keepUp(ctx context.Context) {
	for seen, began := uint64(0), time.Now(); wait.Until(ctx, f.relinked, lookInterval); {
		f.change(func() {
			f.table.Advance(time.Since(began))
			if f.sender == "" && time.Since(began) > f.patience {
				f.replayed()
			}
			if f.table.Messages != seen || f.resolver.fresh {
				seen, f.resolver.fresh = f.table.Messages, false
				f.router.Seek(f.source, f.resolver.addresses(f.table.Hops()))
				f.logLeftOut()
			}
		})
	}
}

func (f *feed) logLeftOut() {
	for _, l := range f.table.LeftOut() {
		if !f.logged[l.Cause] {
			f.logged[l.Cause] = true
			f.log.Warn(`some routes are not taken; "show sources" counts them`, "cause", l.Cause, "example", l.Example)
		}
	}
}

func (f *feed) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// change passes on what has changed in the table, unless it is in doubt.
func (f *feed) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest.Lock()
	if f.latest.resolver != nil {
		f.resolver, f.latest.resolver = f.latest.resolver, nil
		f.table.NeighborsChanged()
	}
	f.latest.Unlock()
	do()
	if f.table.Doubtful {
		return
	}
	routes := f.table.Changes(f.routes[:0], f.resolver)
	for i := range routes {
		routes[i].Final, routes[i].Protected = true, f.resolver.Protects(routes[i].Key.Prefix)
	}
	if len(routes) > 0 {
		if refused := f.router.Offer(f.source, routes); len(refused) > 0 {
			f.log.Warn("routes were refused", "count", len(refused), "first", refused[0].Key.String(), "error", refused[0].Err)
		}
	}
	if f.onChanges != nil {
		f.onChanges(routes)
	}
	const usualBatch = 1 << 13
	if f.routes = nil; cap(routes) <= usualBatch {
		f.routes = routes
	}
}

func (f *feed) sweep() {
	f.change(func() {
		if n := f.table.Sweep(); n > 0 {
			f.log.Info("routes that were not sent again are removed", "count", n)
		}
	})
	f.replayed()
}

func (all Feeds) sources() (list []agentapi.Source) {
	for _, f := range all {
		f.locked(func() {
			s := agentapi.Source{Name: f.source.Name, Sender: f.sender, Problem: f.problem, Messages: f.table.Messages, LeftOut: append([]netroute.LeftOut{}, f.table.LeftOut()...)}
			s.Routes, s.Stale = f.table.Len()
			list = append(list, s)
		})
	}
	return list
}

// Branches is their part of the API.
func (all Feeds) Branches() []gnmitree.Branch {
	return []gnmitree.Branch{gnmitree.List(agentapi.SourcesPath, "name", gnmitree.Keyed(all.sources, func(s agentapi.Source) fib.Owner { return s.Name }), nil)}
}

// Collect writes the metrics.
func (all Feeds) Collect(samples metric.Samples) {
	for _, s := range all.sources() {
		of := samples.With("source", string(s.Name))
		of.Flag("source_up", "1 while zebra is connected, or the kernel's table is followed.", s.Sender != "")
		of.Gauge("source_routes", "Routes that the source has told of.", float64(s.Routes))
		of.Gauge("source_stale_routes", "Routes that it has yet to repeat after a restart.", float64(s.Stale))
		of.Counter("source_messages_total", "Its messages about routes and next hops.", s.Messages)
		for _, l := range s.LeftOut {
			of.With("cause", string(l.Cause)).Gauge("source_left_out", "What is not in the switch, by cause.", float64(l.Count))
		}
	}
}

// unnumbered is the gateway that FRR gives an IPv4 route whose next hop is link-local IPv6.
var unnumbered = netip.MustParseAddr("169.254.0.1")
