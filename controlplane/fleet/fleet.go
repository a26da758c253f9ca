// Package fleet is the controller. It keeps every switch in step with an intent
// that lives in etcd, and rolls plans out in waves. docs/guides/fleet.md is the manual.
package fleet

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/page"
	"github.com/headgate/headgate/controlplane/fleet/internal/reconcile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/fleet/internal/tree"
	"github.com/headgate/headgate/controlplane/internal/control/store/embedded"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/gnmitree"
)

const (
	defaultLease     = 5 * time.Second
	defaultHeartbeat = 5 * time.Second

	maxRequestBytes = 4 << 20
	maxShards       = 1024
)

// Config says how a controller runs. It needs API, and either DataDir or Etcd.
type Config struct {
	// Name is how it is listed. It defaults to the host's.
	Name string
	// API and HTTP are where gNMI and the page are served, as host:port. HTTP may be empty.
	API, HTTP string
	// DataDir holds the embedded etcd. EtcdListen, unless empty, is where other controllers reach that.
	DataDir, EtcdListen string
	// Etcd is the endpoints of a cluster, in place of the embedded one.
	Etcd []string
	// Shard is the part of the switches that it may lead, from 0, of Shards. That defaults to 1.
	Shard, Shards int
	// ServerTLS is for all that it serves, AgentTLS for agents and EtcdTLS for Etcd. Nil is in the clear.
	ServerTLS, AgentTLS, EtcdTLS *tls.Config
	// Insecure lets it listen beyond loopback without mutual TLS.
	Insecure bool
	// Lease is how long a dead leader keeps its place. An agent that misses three of Heartbeat is unreachable. Both default to 5 s.
	Lease, Heartbeat time.Duration
	// Logger defaults to discarding.
	Logger *slog.Logger
}

// Check refuses what [New] would, without opening anything.
func (c Config) Check() error {
	switch shards := cmp.Or(c.Shards, 1); {
	case shards < 1 || shards > maxShards || c.Shard < 0 || c.Shard >= shards:
		return fmt.Errorf("there are from 1 to %d shards, which count from 0; this is shard %d of %d", maxShards, c.Shard, shards)
	case c.API == "":
		return errors.New("a controller needs an address for its API")
	case c.Lease < 0 || c.Heartbeat < 0 || c.Heartbeat > 0 && c.Heartbeat < time.Second:
		return errors.New("the lease cannot be negative, and the heartbeat is at least 1s")
	}
	return c.site().Check(c.API, c.HTTP)
}

func (c Config) site() *embedded.Site {
	return &embedded.Site{
		DataDir: c.DataDir, Share: c.EtcdListen, Endpoints: c.Etcd, ServerTLS: c.ServerTLS, EtcdTLS: c.EtcdTLS,
		Insecure: c.Insecure, Log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
	}
}

// Addresses is where a controller listens, as host:port. One that is off is empty.
type Addresses struct {
	API, HTTP, Etcd string
}

// Controller is one process of a fleet's.
type Controller struct {
	config    Config
	log       *slog.Logger
	addresses Addresses
	api, http net.Listener
	site      *embedded.Site

	fleet   *state.Fleet
	shard   *reconcile.Shard
	metrics *metrics
	leading atomic.Bool
}

// New opens the listeners and reads the store. Run releases them, so it must follow.
func New(ctx context.Context, config Config) (_ *Controller, err error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	host, _ := os.Hostname()
	config.Name, config.Shards = cmp.Or(config.Name, host, "controller"), cmp.Or(config.Shards, 1)
	config.Lease, config.Heartbeat = cmp.Or(config.Lease, defaultLease), cmp.Or(config.Heartbeat, defaultHeartbeat)
	site := config.site()
	c := &Controller{config: config, site: site, log: site.Log}
	defer func() {
		if err != nil {
			site.Close()
		}
	}()
	if c.api, err = site.Listen(config.API); err != nil {
		return nil, err
	}
	if config.HTTP != "" {
		if c.http, err = site.Listen(config.HTTP); err != nil {
			return nil, err
		}
		c.addresses.HTTP = c.http.Addr().String()
	}
	if err = site.Open(ctx, c.load); err != nil {
		return nil, err
	}
	c.addresses.API, c.addresses.Etcd = c.api.Addr().String(), site.Shared
	return c, nil
}

func (c *Controller) load(ctx context.Context, client *clientv3.Client) (err error) {
	if c.fleet, err = state.Open(ctx, client, c.config.Shards); err != nil {
		return err
	}
	c.metrics = newMetrics(c)
	c.shard = reconcile.New(c.fleet, reconcile.Options{
		Index: c.config.Shard, TLS: c.config.AgentTLS, Heartbeat: c.config.Heartbeat, Log: c.log, OnWrite: c.metrics.observeWrite,
	})
	return c.fleet.Load(ctx)
}

// Addresses tells which ports were taken where the configuration says 0.
func (c *Controller) Addresses() Addresses { return c.addresses }

// Run serves, and leads when it is elected, until ctx ends; then it returns nil. The switches keep what they have. It is called once.
func (c *Controller) Run(ctx context.Context) error {
	defer c.site.Close()
	c.log.Info("controller started", "name", c.config.Name, "api", c.addresses.API, "http", c.addresses.HTTP, "shard", c.config.Shard, "shards", c.config.Shards)
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return c.fleet.Follow(ctx) })
	tasks.Go(func() error { return c.takePart(ctx) })
	tasks.Go(func() error { return c.serveAPI(ctx) })
	if c.http != nil {
		tasks.Go(func() error { return c.serveHTTP(ctx) })
	}
	tasks.Go(func() error { return c.site.Watch(ctx) })
	err := tasks.Wait()
	c.log.Info("controller stopped; the switches keep what they have")
	return err
}

func (c *Controller) pool() agents.Pool {
	return agents.Pool{Fleet: c.fleet, Borrow: c.shard.Client, TLS: c.config.AgentTLS}
}

func (c *Controller) serveAPI(ctx context.Context) error {
	door := gnmitree.Door{Listener: c.api, TLS: c.config.ServerTLS, MaxRequestBytes: maxRequestBytes, Log: c.log}
	return tree.New(ctx, c.pool(), access.Mutual(c.config.ServerTLS)).Serve(ctx, door)
}

func (c *Controller) serveHTTP(ctx context.Context) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", c.metrics.handler())
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.Handle("GET /", page.Handler(c.fleet, c.config.AgentTLS))
	return access.HTTP{Handler: mux, TLS: c.config.ServerTLS, Insecure: c.config.Insecure, Log: c.log}.Serve(ctx, c.http)
}
