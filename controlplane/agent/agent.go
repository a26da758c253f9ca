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
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/agent/internal/bmpexport"
	"github.com/headgate/headgate/controlplane/agent/internal/egresshost"
	"github.com/headgate/headgate/controlplane/agent/internal/slicehost"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

// Config is a checked configuration file; docs/reference/config.md lists its keys.
type Config struct {
	path     string
	settings *agentconf.Config
}

// LoadConfig reads and checks a file. Its error has a line for each fault, as
// file:line:column and cause.
func LoadConfig(path string) (*Config, error) {
	settings, err := agentconf.Load(path)
	if err != nil {
		return nil, err
	}
	return &Config{path, settings}, nil
}

// ParseConfig is [LoadConfig] for text that is in memory. The path is for
// messages, and is where relative paths start.
func ParseConfig(path string, text []byte) (*Config, error) {
	settings, err := agentconf.Parse(path, text)
	if err != nil {
		return nil, err
	}
	return &Config{path, settings}, nil
}

// Options is what the configuration file does not say.
type Options struct {
	// Logger defaults to discarding.
	Logger *slog.Logger
	// ReplacePipeline lets the agent wipe a switch that runs a foreign pipeline.
	ReplacePipeline bool
	// UpdatePipeline has the agent install its pipeline in place of a compatible one: see [dataplane.Config].
	UpdatePipeline bool
	// BGPListener, where set, stands in for listen.bgp. The agent closes it.
	BGPListener net.Listener
	// Insecure lets the API and the metrics listen beyond loopback without mutual TLS.
	Insecure bool
	// Version is what the agent reports as its own. By default it is the main module's.
	Version string
}

// Check refuses a listener that would be open to anyone, and an update with no pipeline, as [New] does.
func (c *Config) Check(options Options) error {
	if options.UpdatePipeline && c.settings.Profile.Platform != fib.V1Model && c.settings.Target.Pipeline.P4Info == "" {
		return fmt.Errorf("%s: there is no pipeline to update to; name its files under target.pipeline", c.path)
	}
	return c.settings.CheckExposure(options.Insecure)
}

// Addresses is where an agent listens, as host:port. One that is off is empty.
type Addresses struct {
	BGP, API, HTTP string
}

// Agent is the routing process of one switch.
type Agent struct {
	path    string
	version string
	// insecure leaves the metrics in the clear beyond loopback.
	insecure bool
	log      *slog.Logger
	started  time.Time
	phase    atomic.Value // agentapi.Phase

	bgpListener, apiListener, httpListener net.Listener

	state    *stateDir
	plane    recordedPlane
	speaker  *bgp.Speaker
	bridge   *bridge
	host     *hostif.Host // nil without host interfaces
	slices   *slicehost.Host
	egress   *egresshost.Host
	exports  exports
	carriers carriers
	// neighborsNew has the learned neighbours written to the state directory.
	neighborsNew chan struct{}
	metrics      *metrics
	warnings     warnings

	// changing is held through a reload, a Set or a change of the links, and now and rpas are what the last one left.
	changing sync.Mutex
	now      atomic.Pointer[settings]
	rpas     atomic.Pointer[rpaSet]
	// sets counts the changes, each once it is made.
	sets   atomic.Uint64
	fence  fence
	recent recentStatus
}

// New locks the state directory and opens the listeners. Run releases them, so
// it must follow.
func New(config *Config, options Options) (_ *Agent, err error) {
	c := config.settings
	a := &Agent{
		path:         config.path,
		version:      cmp.Or(options.Version, moduleVersion()),
		insecure:     options.Insecure,
		log:          cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		started:      time.Now(),
		bgpListener:  options.BGPListener,
		carriers:     carriers{changed: make(chan struct{}, 1), renamed: make(chan struct{}, 1), down: map[string]bool{}, told: map[fib.Port]bool{}},
		exports:      exports{changed: make(chan struct{}, 1), bmp: map[agentconf.BMPCollector]running[*bmpexport.Exporter]{}},
		neighborsNew: make(chan struct{}, 1),
	}
	defer func() {
		if err != nil {
			a.release()
		}
	}()
	if err := config.Check(options); err != nil {
		return nil, err
	}
	a.phase.Store(agentapi.Starting)
	a.metrics = newMetrics(a)
	if a.state, err = openStateDir(c.StateDir); err != nil {
		return nil, err
	}
	kept, err := a.state.load()
	if err != nil {
		return nil, err
	}
	rpas, err := a.state.loadRPAs()
	if err != nil {
		return nil, err
	}
	if err := a.fence.load(a.state); err != nil {
		return nil, err
	}
	plane := c.Plane()
	plane.ReplacePipeline, plane.UpdatePipeline = options.ReplacePipeline, options.UpdatePipeline
	plane.Logger, plane.OnWrite = a.log, a.metrics.observeWrite
	if a.plane.Plane, err = dataplane.New(plane); err != nil {
		return nil, err
	}
	if a.slices, err = slicehost.New(a.plane.Plane, c.StateDir, a.log); err != nil {
		return nil, err
	}
	// Before the listeners, which may be on a port's address.
	if err := a.openHost(c); err != nil {
		return nil, fmt.Errorf("host-interfaces: %w", err)
	}
	if err := a.listen(c.Listen); err != nil {
		return nil, err
	}
	if err := a.openRecording(c); err != nil {
		return nil, fmt.Errorf("record.file: %w", err)
	}
	a.bridge = newBridge(a.plane, a.log)
	if a.speaker, err = bgp.New((&settings{Config: c, changes: kept.stillValid(c)}).routing(), bgp.Options{Listener: a.bgpListener, FIB: a.bridge, Logger: a.log}); err != nil {
		return nil, err
	}
	a.egress = egresshost.New(a.plane.Plane, c.Profile, a.speaker.Offers, a.log)
	a.speaker.SetRPAs(rpas.program)
	a.rpas.Store(rpas)
	a.now.Store(&settings{Config: c, changes: kept, links: links{learned: a.learned()}})
	if err := a.change(c, kept.stillValid(c)); err != nil {
		return nil, err
	}
	return a, nil
}

func (a *Agent) listen(addresses agentconf.Listen) error {
	for _, l := range []struct {
		key      string
		address  agentconf.ListenAddress
		listener *net.Listener
	}{{"bgp", addresses.BGP, &a.bgpListener}, {"api", addresses.API, &a.apiListener}, {"http", addresses.HTTP, &a.httpListener}} {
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
	for _, c := range []io.Closer{a.bgpListener, a.apiListener, a.httpListener, a.state} {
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
func (a *Agent) Summary() fib.Summary { return a.plane.Status().Summary }

// Run routes until ctx ends, and then returns nil. It leaves the switch
// forwarding, and ends its sessions so that peers keep their routes until the
// agent is back (RFC 4724). It is called once.
func (a *Agent) Run(ctx context.Context) error {
	defer a.release()
	c, addresses := a.now.Load(), a.Addresses()
	a.log.Info("agent started", "name", c.Name, "bgp", addresses.BGP, "api", addresses.API, "http", addresses.HTTP, "target", c.Target.Address)

	tasks, ctx := errgroup.WithContext(ctx)
	// The sessions' last words go through the switch, so it is let go of after them.
	wire, hangUp := context.WithCancel(context.WithoutCancel(ctx))
	defer hangUp()
	tasks.Go(func() error { return a.plane.Run(wire) })
	tasks.Go(func() error { return a.runHost(wire) })
	tasks.Go(func() error {
		defer hangUp()
		defer a.linger()
		return a.speak(ctx)
	})
	for _, task := range []func(context.Context) error{
		a.record, a.followPresence, a.watchCarriers, a.followLinks, a.seekNeighbors, a.keepNeighbors, a.watchResources, a.watchRPAs,
		a.runSlices, a.runEgress, a.runExports, a.serveAPI, a.serveHTTP,
	} {
		tasks.Go(func() error { return task(ctx) })
	}
	if err := tasks.Wait(); err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	a.log.Info("agent stopped; the switch keeps its tables")
	return nil
}
