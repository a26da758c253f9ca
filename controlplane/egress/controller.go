// Package egress keeps a site's peering links out of congestion, as Edge Fabric
// (SIGCOMM 2017) does: it projects what BGP would put on each link, and overrides
// BGP for just enough prefixes. docs/guides/egress.md is the manual.
//
// [Controller] does that for live routers, and [PlanFiles] for tables in files.
package egress

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/gaissmai/bart"
	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/compare"
	"github.com/headgate/headgate/controlplane/egress/internal/conf"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/wait"
)

// DefaultHTTP is where a controller serves its status, unless its file says otherwise.
const DefaultHTTP = conf.HTTP

// Config is a controller's file, checked.
type Config struct{ file *conf.Config }

// Load reads the file at path.
func Load(path string) (Config, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return Config{}, err
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that is already in memory.
func Parse(path string, data []byte) (Config, error) {
	file, err := conf.Parse(path, data)
	return Config{file}, err
}

// Options are what the command line adds to the file.
type Options struct {
	// Logger defaults to discarding.
	Logger *slog.Logger
	// Shadow decides as usual and tells no router, whatever the file says.
	Shadow bool
	// Insecure allows HTTP beyond loopback without mutual TLS.
	Insecure bool
}

// Controller runs one site.
type Controller struct {
	cfg       *conf.Config
	log       *slog.Logger
	shadow    bool
	clientTLS *tls.Config
	// communities go on every override.
	communities attr.Communities
	routers     []*router
	// ports is every router's interfaces. It is indexed by [routes.Exit.Interface].
	ports []*port

	bmp, http    net.Listener
	sflow, ipfix *net.UDPConn
	web          access.HTTP
	counts       counts
	// now is the real time, but in the lab.
	now func() time.Time
	// recheck says that something may have gone which the steering rests on.
	recheck wait.Signal

	// mu guards what follows, and each router's feed. It is taken before a router's own lock.
	mu         sync.Mutex
	table      routes.Table
	lastSource routes.Source
	paths      compare.Paths
	active     map[netip.Prefix]activity
	steering   steering
	alarms     alarms
	// blindSince is when input began to be stale or missing, or zero.
	blindSince time.Time
	state      State
	cycles     uint64
	took       time.Duration
	// result and verdicts are of the last cycle that decided.
	result   allocate.Result
	verdicts []compare.Verdict
}

// New opens the listeners, which [Controller.Run] closes.
func New(config Config, o Options) (_ *Controller, err error) {
	cfg := config.file
	c := &Controller{
		cfg: cfg, log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), shadow: o.Shadow || cfg.Shadow, recheck: wait.NewSignal(),
		table: routes.Table{Selection: cfg.Selection}, paths: compare.Paths{Rules: cfg.Performance.Rules},
		active: map[netip.Prefix]activity{}, steering: steering{byPrefix: new(bart.Table[*override])}, state: Waiting, now: time.Now,
	}
	c.communities.Add(attr.NoExport, c.ownMark())
	c.communities.Add(cfg.Communities...)
	c.counts.strangers.Interval = logPace
	if c.clientTLS, err = cfg.TLS.Client(); err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	for i := range cfg.Routers {
		c.routers = append(c.routers, c.newRouter(i))
	}
	if err := c.listen(o.Insecure); err != nil {
		c.closeListeners()
		return nil, err
	}
	return c, nil
}

func (c *Controller) listen(insecure bool) (err error) {
	at := c.cfg.Listen
	if at.HTTP != "" {
		if c.http, err = c.listenHTTP(at.HTTP, insecure); err != nil {
			return fmt.Errorf("listen.http: %w", err)
		}
	}
	if c.bmp, err = net.Listen("tcp", at.BMP); err != nil {
		return fmt.Errorf("listen.bmp: %w", err)
	}
	c.bmp = access.Limit(c.bmp, c.log)
	if c.sflow, err = listenUDP(at.SFlow); err != nil {
		return fmt.Errorf("listen.sflow: %w", err)
	}
	if c.ipfix, err = listenUDP(at.IPFIX); err != nil {
		return fmt.Errorf("listen.ipfix: %w", err)
	}
	return nil
}

// listenHTTP is in the clear on loopback, so that the tls keys can be for the agents alone.
func (c *Controller) listenHTTP(address string, insecure bool) (_ net.Listener, err error) {
	c.web = access.HTTP{Insecure: insecure, Log: c.log}
	if !insecure && !access.Loopback(address) {
		c.web.TLS, err = c.cfg.TLS.Server()
	}
	if err = cmp.Or(err, access.CheckListen(address, c.web.TLS, insecure)); err != nil {
		return nil, err
	}
	return net.Listen("tcp", address)
}

func listenUDP(address string) (conn *net.UDPConn, err error) {
	const room = 8 << 20
	if address != "" {
		var at *net.UDPAddr
		if at, err = net.ResolveUDPAddr("udp", address); err == nil {
			conn, err = net.ListenUDP("udp", at)
		}
	}
	if conn != nil {
		_ = conn.SetReadBuffer(room) // a smaller buffer only bears smaller bursts
	}
	return conn, err
}

func (c *Controller) closeListeners() {
	for _, l := range []io.Closer{c.bmp, c.http} {
		if l != nil {
			l.Close()
		}
	}
	for _, conn := range []*net.UDPConn{c.sflow, c.ipfix} {
		if conn != nil {
			conn.Close()
		}
	}
}

// Addresses is where a controller listens. One that is off is empty.
type Addresses struct{ BMP, SFlow, IPFIX, HTTP string }

// Addresses has the ports that the system chose, where the file says 0.
func (c *Controller) Addresses() Addresses {
	a := Addresses{BMP: c.bmp.Addr().String()}
	if c.sflow != nil {
		a.SFlow = c.sflow.LocalAddr().String()
	}
	if c.ipfix != nil {
		a.IPFIX = c.ipfix.LocalAddr().String()
	}
	if c.http != nil {
		a.HTTP = c.http.Addr().String()
	}
	return a
}

// Run steers until ctx ends, and then leaves the routers to plain BGP.
func (c *Controller) Run(ctx context.Context) error {
	ticker := time.NewTicker(c.cfg.Cycle)
	defer ticker.Stop()
	cycles := ticker.C
	if clock, ok := egressspec.ClockOf(ctx); ok {
		c.now, cycles = clock.Now, clock.Cycles()
	}
	group, ctx := errgroup.WithContext(ctx)
	start := func(task func()) { group.Go(func() error { task(); return nil }) }

	at := c.Addresses()
	c.log.Info("listening", "bmp", at.BMP, "sflow", at.SFlow, "ipfix", at.IPFIX, "http", at.HTTP, "shadow", c.shadow)
	start(func() { c.acceptBMP(ctx) })
	start(func() { receive(c.sflow, c.takeSFlow) })
	start(func() { receive(c.ipfix, c.takeIPFIX) })
	if c.http != nil {
		group.Go(func() error { return c.serveHTTP(ctx) })
	}
	for _, r := range c.routers {
		if !c.shadow {
			start(func() { r.injector.Run(ctx) })
		}
		if r.API != "" {
			start(func() { c.followAgent(ctx, r) })
		} else if r.SNMP != nil {
			start(func() { c.followSNMP(ctx, r) })
		}
	}
	c.steer(ctx, cycles)
	c.closeListeners()
	c.log.Info("stopping; the routers go back to plain BGP")
	return group.Wait()
}

func (c *Controller) steer(ctx context.Context, cycles <-chan time.Time) {
	// A storm of withdrawals gets one check in this time, and the first at once.
	const pace = 20 * time.Millisecond
	for c.cycle(c.now()); ; {
		select {
		case <-ctx.Done():
			return
		case <-cycles:
			c.cycle(c.now())
		case <-c.recheck:
			c.reconsider()
			time.Sleep(pace)
		}
	}
}
