// Package ports tells the route manager of the world outside: the ports' carriers, and the neighbours that the host interfaces learn.
package ports

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/wait"
)

const (
	rewatchPause     = 500 * time.Millisecond
	resubscribePause = 10 * time.Second
)

// Carriers follows the links that the ports name.
type Carriers struct {
	manager *routing.Manager
	log     *slog.Logger
	// renamed is raised when the ports follow other links.
	renamed wait.Signal
	errors  atomic.Uint64

	mu       sync.Mutex
	settings *settings.Settings
	down     map[string]bool
	// fault says why a link is not followed, or is empty.
	fault string
}

// NewCarriers counts every link as up.
func NewCarriers(s *settings.Settings, m *routing.Manager, log *slog.Logger) *Carriers {
	return &Carriers{manager: m, log: log, renamed: wait.NewSignal(), settings: s, down: map[string]bool{}}
}

// Follow comes before the manager has the settings, so that it never uses a new port whose link is down.
func (c *Carriers) Follow(s *settings.Settings) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Equal(c.settings.Links(), s.Links()) {
		c.renamed.Raise()
	}
	c.settings = s
	for _, p := range s.Ports {
		c.manager.SetCarrier(p.ID, !c.down[p.Link] && !p.Shutdown)
	}
}

func (c *Carriers) noteCarrier(name string, up bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.down[name] == !up {
		return
	}
	c.down[name] = !up
	for _, p := range c.settings.Ports {
		if p.Link != name || p.Shutdown {
			continue
		}
		c.manager.SetCarrier(p.ID, up)
		if up {
			c.log.Info("port is up", "port", p.Label(), "link", name)
		} else {
			c.log.Warn("port is down", "port", p.Label(), "link", name)
		}
	}
}

// Run leaves the ports as they were while their state cannot be had.
func (c *Carriers) Run(ctx context.Context) {
	for ctx.Err() == nil {
		c.mu.Lock()
		s := c.settings
		c.mu.Unlock()
		watching, stop := context.WithCancel(ctx)
		ended := make(chan error, 1)
		go func() { ended <- c.watch(watching, s) }()
		select {
		case <-c.renamed:
			stop()
			<-ended // it only says that the watch was stopped
		case err := <-ended:
			stop()
			if ctx.Err() == nil && err != nil {
				c.noteWatch(err)
			}
			wait.For(ctx, rewatchPause)
		}
	}
}

// noteWatch takes an error of the watch on the links, or nil when all are followed.
func (c *Carriers) noteWatch(err error) {
	cause := ""
	if err != nil {
		c.errors.Add(1)
		cause = "cannot follow the ports' links: " + status.Convert(err).Message()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case cause == c.fault:
	case err != nil:
		c.log.Warn("cannot follow the ports' links; they count as they last were", "cause", status.Convert(err).Message())
	default:
		c.log.Info("the ports' links are followed again")
	}
	c.fault = cause
}

// Problem says why a link is not followed, if one is not, and how many errors there have been.
func (c *Carriers) Problem() (cause string, errors uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.fault, c.errors.Load()
}

func (c *Carriers) watch(ctx context.Context, s *settings.Settings) error {
	switch names := s.Links(); {
	case len(names) == 0:
		c.noteWatch(nil)
		<-ctx.Done()
		return nil
	case s.Target.LinkState == agentconf.GNMI:
		return c.watchGNMI(ctx, s, names)
	default:
		return hostif.WatchNetlink(ctx, names, func(name string, up bool) {
			c.noteWatch(nil)
			c.noteCarrier(name, up)
		})
	}
}

// watchGNMI ends a while after a name is refused, since only a new subscription finds a port that the target has gained.
func (c *Carriers) watchGNMI(ctx context.Context, s *settings.Settings, names []string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	again := time.AfterFunc(resubscribePause, stop)
	again.Stop()
	defer again.Stop()
	err := hostif.FollowGNMI(ctx, s.Target.GNMI(), s.TargetTLS, names, c.noteCarrier, func(err error) {
		c.noteWatch(err)
		if err != nil {
			again.Reset(resubscribePause)
		} else {
			again.Stop()
		}
	})
	if ctx.Err() != nil {
		return nil // it was we who ended it
	}
	return err
}
