// Package linkstate steers a fabric of unmodified BGP routers from a link-state
// view of it, with alternate topologies. docs/guides/linkstate.md is the manual.
package linkstate

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/control/store/embedded"
	"github.com/headgate/headgate/controlplane/linkstate/internal/api"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/shared"
	"github.com/headgate/headgate/controlplane/linkstate/internal/steer"
	"github.com/headgate/headgate/internal/access"
)

// Fabric is a checked file of devices and controllers.
type Fabric struct{ settings *settings.Fabric }

// LoadFabric reads and checks a file. Its error has a line for each fault, as file:line:column and cause.
func LoadFabric(path string) (*Fabric, error) {
	s, err := settings.Load(path)
	if err != nil {
		return nil, err
	}
	return &Fabric{s}, nil
}

// Policy returns what a device needs in its configuration. The software is frr or
// headgate. For FRR, peers names the device's external peers or their groups.
func (f *Fabric) Policy(device, software string, peers []string) (string, error) {
	return f.settings.Policy(device, software, peers)
}

// Config says how a controller runs. It needs Fabric, API, and either DataDir or Etcd.
type Config struct {
	Fabric *Fabric
	// Name picks one of the fabric's controllers. It may be empty where there is only one.
	Name string
	// API is where the REST API is served, as host:port.
	API string
	// DataDir holds the embedded etcd. EtcdListen, unless empty, is where other controllers reach that.
	DataDir, EtcdListen string
	// Etcd is the endpoints of a cluster, or of another controller's embedded etcd.
	Etcd []string
	// ServerTLS is for all that it serves, and EtcdTLS for Etcd. Nil is in the clear.
	ServerTLS, EtcdTLS *tls.Config
	// Insecure lets it listen beyond loopback without mutual TLS.
	Insecure bool
	// Logger defaults to discarding.
	Logger *slog.Logger
}

func (c Config) site() *embedded.Site {
	return &embedded.Site{
		DataDir: c.DataDir, Share: c.EtcdListen, Endpoints: c.Etcd, ServerTLS: c.ServerTLS, EtcdTLS: c.EtcdTLS, Insecure: c.Insecure,
		Log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
	}
}

// Check refuses what [New] would, without opening anything.
func (c Config) Check() error {
	if c.Fabric == nil || c.API == "" {
		return errors.New("a controller needs a fabric, and an address for its API")
	}
	_, err := c.Fabric.settings.Controller(c.Name)
	return cmp.Or(err, c.site().Check(c.API))
}

// Addresses is where a controller listens, as host:port. Etcd is empty unless it shares its own.
type Addresses struct {
	API, Etcd string
}

// Controller is one of the processes that steer a fabric.
type Controller struct {
	site     *embedded.Site
	listener net.Listener
	server   api.Server
	self     shared.Controller
}

// New opens the listeners and reads the store. Run releases them, so it must follow.
func New(ctx context.Context, config Config) (_ *Controller, err error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	c, fabric := &Controller{site: config.site()}, config.Fabric.settings
	defer func() {
		if err != nil {
			c.site.Close()
		}
	}()
	if c.listener, err = c.site.Listen(config.API); err != nil {
		return nil, err
	}
	index, _ := fabric.Controller(config.Name) // Check has found it
	own := fabric.Controllers[index]
	c.self = shared.Controller{Name: own.Name, API: c.listener.Addr().String(), LocalPref: own.LocalPref}
	c.server = api.Server{Name: own.Name, Fabric: fabric, Engine: steer.New(fabric, index, c.site.Log), Roles: access.Mutual(config.ServerTLS), Log: c.site.Log}
	err = c.site.Open(ctx, func(ctx context.Context, client *clientv3.Client) (err error) {
		c.server.State, err = shared.Open(ctx, client)
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Addresses tells which ports were taken where the configuration says 0.
func (c *Controller) Addresses() Addresses { return Addresses{c.self.API, c.site.Shared} }

// Run steers and serves until ctx ends. It then withdraws its routes in waves, and returns nil. It is called once.
func (c *Controller) Run(ctx context.Context) error {
	defer c.site.Close()
	state, engine, log := c.server.State, c.server.Engine, c.site.Log
	log.Info("link-state controller started", "name", c.self.Name, "api", c.self.API, "devices", len(c.server.Fabric.Devices), "local_pref", c.self.LocalPref)
	tasks, ctx := errgroup.WithContext(ctx)
	// The others count on its reports for as long as it has routes.
	steering, done := context.WithCancel(context.WithoutCancel(ctx))
	tasks.Go(func() error {
		defer done()
		engine.Run(ctx)
		return nil
	})
	tasks.Go(func() error { state.Report(steering, c.self, engine, log); return nil })
	tasks.Go(func() error { state.Direct(ctx, c.self, engine); return nil })
	tasks.Go(func() error { return state.Follow(steering) })
	tasks.Go(func() error { return c.site.Watch(ctx) })
	tasks.Go(func() error {
		return access.HTTP{Handler: c.server.Handler(), TLS: c.site.ServerTLS, Insecure: c.site.Insecure, Log: log}.Serve(ctx, c.listener)
	})
	err := tasks.Wait()
	log.Info("link-state controller stopped; the devices follow another controller, or plain BGP")
	return err
}
