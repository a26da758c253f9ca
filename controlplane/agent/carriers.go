package agent

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

const (
	rewatchPause     = 500 * time.Millisecond
	resubscribePause = 10 * time.Second
)

// carriers is the latest word on the interfaces that ports follow. One that
// nothing is known of counts as up, so that a restart takes no port out.
type carriers struct {
	// changed is signalled after a report, and renamed when ports follow other interfaces.
	changed, renamed chan struct{}
	errors           atomic.Uint64

	mu   sync.Mutex
	down map[string]bool
	// fault says why a link is not followed, or is empty.
	fault string
	// ports are those that the data plane knows of, and told whether it may use each.
	ports []agentconf.Port
	told  map[fib.Port]bool
}

// setPorts fills in which of next's links are down, and tells the data plane.
func (a *Agent) setPorts(next *settings) {
	c := &a.carriers
	c.mu.Lock()
	defer c.mu.Unlock()
	next.links.down = maps.Clone(c.down)
	usable := next.usablePorts()
	for _, ports := range [][]agentconf.Port{next.Ports, c.ports} {
		for _, p := range ports {
			a.tellPort(p.ID, usable[p.ID])
		}
	}
	c.ports = next.Ports
}

func (a *Agent) tellPort(port fib.Port, up bool) {
	if was, told := a.carriers.told[port]; !told || was != up {
		a.carriers.told[port] = up
		a.plane.SetPortUp(port, up)
	}
}

// noteCarrier takes a lost port out of the groups itself, since moveTo may be busy with a whole table.
func (a *Agent) noteCarrier(name string, up bool) {
	c := &a.carriers
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.down[name] == !up {
		return
	}
	c.down[name] = !up
	for _, p := range c.ports {
		switch {
		case p.Link != name:
		case up:
			a.log.Info("port is up", "port", p.ID, "link", name)
		default:
			a.tellPort(p.ID, false)
			a.log.Warn("port is down", "port", p.ID, "link", name)
		}
	}
	signal(c.changed)
}

// watchCarriers leaves the ports as they were while their state cannot be had.
func (a *Agent) watchCarriers(ctx context.Context) error {
	for ctx.Err() == nil {
		watching, stop := context.WithCancel(ctx)
		ended := make(chan error, 1)
		go func() { ended <- a.watch(watching, a.now.Load()) }()
		select {
		case <-a.carriers.renamed:
			stop()
			<-ended //nolint:errcheck // it only says that the watch was stopped
		case err := <-ended:
			stop()
			if ctx.Err() == nil && err != nil {
				a.noteWatch(err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(rewatchPause):
			}
		}
	}
	return nil
}

// noteWatch takes an error of the watch on the links, or nil when all are followed.
func (a *Agent) noteWatch(err error) {
	c, cause := &a.carriers, ""
	if err != nil {
		c.errors.Add(1)
		cause = "cannot follow the ports' links: " + status.Convert(err).Message()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case cause == c.fault:
	case err != nil:
		a.log.Warn("cannot follow the ports' links; they count as they last were", "cause", status.Convert(err).Message())
	default:
		a.log.Info("the ports' links are followed again")
	}
	c.fault = cause
}

func (c *carriers) problem() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.fault
}

func (a *Agent) watch(ctx context.Context, s *settings) error {
	switch names := s.Links(); {
	case len(names) == 0:
		a.noteWatch(nil)
		<-ctx.Done()
		return nil
	case s.Target.LinkState == agentconf.GNMI:
		return a.watchGNMI(ctx, s, names)
	default:
		return hostif.WatchNetlink(ctx, names, func(name string, up bool) {
			a.noteWatch(nil)
			a.noteCarrier(name, up)
		})
	}
}

// watchGNMI ends a while after a name is refused, since only a new subscription finds a port that the target has gained.
func (a *Agent) watchGNMI(ctx context.Context, s *settings, names []string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	again := time.AfterFunc(resubscribePause, stop)
	again.Stop()
	defer again.Stop()
	err := hostif.FollowGNMI(ctx, s.Target.GNMI(), s.TargetTLS, names, a.noteCarrier, func(err error) {
		a.noteWatch(err)
		if err != nil {
			again.Reset(resubscribePause)
		} else {
			again.Stop()
		}
	})
	if ctx.Err() != nil {
		return nil //nolint:nilerr // it was we who ended it
	}
	return err
}
