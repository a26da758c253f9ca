// Package agent runs one switch. It joins the BGP speaker to the data plane,
// and serves a gNMI API and Prometheus metrics about both.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/agent/internal/egresshost"
	"github.com/headgate/headgate/controlplane/agent/internal/events"
	"github.com/headgate/headgate/controlplane/agent/internal/exports"
	"github.com/headgate/headgate/controlplane/agent/internal/feeds"
	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/agent/internal/ports"
	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/rpas"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/slicehost"
	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/agent/internal/view"
	"github.com/headgate/headgate/controlplane/agent/internal/wires"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// lingerTime lets a closed session's last segments leave through the switch.
const lingerTime = 100 * time.Millisecond

// Addresses is where an agent listens, as host:port. One that is off is empty.
type Addresses struct {
	BGP, API, HTTP string
}

// Agent is the routing process of one switch.
type Agent struct {
	_ [0]func() // that it can be compared is no promise
	// insecure leaves the metrics in the clear beyond loopback.
	insecure bool
	log      *slog.Logger
	journal  events.Journal
	metrics  *prometheus.Registry

	bgpListener, apiListener, httpListener, fpmListener net.Listener

	dir      *statedir.Dir
	fence    *statedir.Fence
	settings *settings.Store
	router   *router.Router
	carriers *ports.Carriers
	wires    *wires.Wires
	host     *ports.Host // nil without host interfaces
	rpas     *rpas.Store
	slices   *slicehost.Host
	egress   *egresshost.Host
	exports  *exports.Exports
	feeds    feeds.Feeds
	view     *view.View
}

// New locks the state directory and opens the listeners. Run releases them, so
// it must follow.
func New(config *Config, options Options) (*Agent, error) {
	a := &Agent{insecure: options.Insecure, metrics: prometheus.NewRegistry(), bgpListener: options.BGPListener}
	a.log = a.journal.Logger(cmp.Or(options.Logger, slog.New(slog.DiscardHandler)).Handler())
	err := config.Check(options)
	if err == nil {
		err = a.open(config, options)
	}
	if err == nil {
		err = a.join(cmp.Or(options.Version, moduleVersion()))
	}
	if err != nil {
		a.release()
		return nil, err
	}
	return a, nil
}

// open makes the router, and all that it stands on.
func (a *Agent) open(config *Config, options Options) (err error) {
	c := config.file
	if a.dir, err = statedir.Open(c.StateDir); err != nil {
		return err
	}
	if a.settings, err = settings.Open(config.path, c, a.dir, parts{a}, a.log); err != nil {
		return err
	}
	writes := prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: metric.Prefix + "target_write_duration_seconds", Help: "Time that one P4Runtime Write took.", Buckets: prometheus.ExponentialBuckets(0.00025, 2, 16),
	})
	a.metrics.MustRegister(writes, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	target := c.Plane()
	target.ReplacePipeline, target.UpdatePipeline, target.Logger = options.ReplacePipeline, options.UpdatePipeline, a.log
	target.OnWrite = func(_, _ int, took time.Duration) { writes.Observe(took.Seconds()) }
	plane, err := dataplane.New(target)
	if err != nil {
		return err
	}
	a.wires = wires.New(a.settings.Now(), plane, a.dir, a.log)
	// Before the listeners, which may be on a port's address.
	if c.Host != nil {
		if a.host, err = ports.OpenHost(c, plane, a.wires, a.dir, a.log); err != nil {
			return fmt.Errorf("host-interfaces: %w", err)
		}
	}
	if err := a.listen(c.Listen); err != nil {
		return err
	}
	a.router, err = router.New(a.settings.Now(), plane, a.bgpListener, a.log)
	return err
}

// join makes the parts that stand on the router, and puts the settings in force.
func (a *Agent) join(version string) (err error) {
	s := a.settings.Now()
	a.wires.Join(a.router)
	if a.host != nil {
		a.host.Join(a.router)
	}
	if a.fence, err = statedir.OpenFence(a.dir); err != nil {
		return err
	}
	if a.rpas, err = rpas.Open(a.dir, a.router.Speaker, a.settings, a.log); err != nil {
		return err
	}
	if a.slices, err = slicehost.New(a.router, s.StateDir, a.log); err != nil {
		return err
	}
	a.carriers, a.egress, a.exports = ports.NewCarriers(s, a.router.Manager, a.log), egresshost.New(a.router, a.log), exports.New(a.router, version, a.log)
	a.feeds = feeds.New(s, a.router, a.fpmListener, a.log)
	a.view = &view.View{
		Settings: a.settings, Router: a.router, Carriers: a.carriers, Wires: a.wires, RPAs: a.rpas, Journal: &a.journal, Metrics: a.metrics, Log: a.log,
		Version: version, BGPAddress: a.Addresses().BGP, Started: time.Now(),
	}
	for _, collect := range []metric.Collector{a.view.Collect, a.wires.Collect, a.rpas.Collect, a.slices.Collect, a.egress.Collect, a.exports.Collect, a.feeds.Collect} {
		a.metrics.MustRegister(collect)
	}
	return a.settings.Start()
}

func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return info.Main.Version
	}
	return ""
}

// parts implements [settings.Parts].
type parts struct{ *Agent }

func (p parts) Attempt(from, to *settings.Settings) error {
	if p.host != nil && to.Config != from.Config {
		if err := p.host.Configure(to.HostConfig()); err != nil {
			return fmt.Errorf("host-interfaces: %w", err)
		}
	}
	return p.router.Attempt(from, to)
}

func (p parts) Follow(s *settings.Settings) {
	p.carriers.Follow(s)
	p.router.Follow(s)
}

func (a *Agent) listen(addresses agentconf.Listen) error {
	for _, l := range []struct {
		key      string
		address  agentconf.ListenAddress
		listener *net.Listener
	}{{"bgp", addresses.BGP, &a.bgpListener}, {"api", addresses.API, &a.apiListener}, {"http", addresses.HTTP, &a.httpListener}, {"fpm", addresses.FPM, &a.fpmListener}} {
		if l.address == "" || *l.listener != nil {
			continue
		}
		var err error
		if *l.listener, err = bgp.Listen(context.Background(), string(l.address)); err != nil {
			return fmt.Errorf("listen.%s: %w", l.key, err)
		}
	}
	return nil
}

func (a *Agent) release() {
	if a.host != nil {
		a.host.Close()
	}
	for _, c := range []io.Closer{a.bgpListener, a.apiListener, a.httpListener, a.fpmListener, a.dir} {
		if c != nil {
			c.Close()
		}
	}
}

// Addresses tells which ports were taken where the configuration says 0.
func (a *Agent) Addresses() Addresses {
	address := func(l net.Listener) string {
		if l == nil {
			return ""
		}
		return l.Addr().String()
	}
	return Addresses{address(a.bgpListener), address(a.apiListener), address(a.httpListener)}
}

// Summary returns the state of the budget.
func (a *Agent) Summary() fib.Summary { return a.router.Plane.Status().Summary }

// Reload reads the configuration file again and moves to it while packets
// flow. Where it returns an error, nothing has changed.
func (a *Agent) Reload() error { return a.settings.Reload() }

// Run routes until ctx ends, and then returns nil. It leaves the switch
// forwarding, and ends its sessions so that peers keep their routes until the
// agent is back (RFC 4724). It is called once.
func (a *Agent) Run(ctx context.Context) error {
	defer a.release()
	c, addresses := a.settings.Now(), a.Addresses()
	a.log.Info("agent started", "name", c.Name, "bgp", addresses.BGP, "api", addresses.API, "http", addresses.HTTP, "target", c.Target.Address)

	tasks, ctx := errgroup.WithContext(ctx)
	start := func(task func()) {
		tasks.Go(func() error {
			task()
			return nil
		})
	}
	// The sessions' last words go through the switch, so it is let go of after them.
	wire, hangUp := context.WithCancel(context.WithoutCancel(ctx))
	defer hangUp()
	var linger time.Duration
	if a.host != nil {
		linger = lingerTime
		start(func() { a.host.Run(wire) })
		start(func() { a.host.Learn(ctx, a.router) })
	}
	for _, run := range []func(context.Context){a.router.Run, a.router.Record, a.carriers.Run, a.wires.Run, a.view.Run, a.rpas.Run, a.slices.Run, a.egress.Run, a.exports.Run, a.feeds.Run} {
		start(func() { run(ctx) })
	}
	tasks.Go(func() error { return a.router.Plane.Run(wire) })
	tasks.Go(func() error {
		defer hangUp()
		defer time.Sleep(linger)
		return a.router.Speak(ctx)
	})
	tasks.Go(func() error { return a.serveAPI(ctx) })
	tasks.Go(func() error { return a.serveHTTP(ctx) })
	if err := tasks.Wait(); err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	a.log.Info("agent stopped; the switch keeps its tables")
	return nil
}
