package egress

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/conf"
	"github.com/headgate/headgate/controlplane/egress/internal/demand"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/internal/wait"
)

type router struct {
	*conf.Router
	index    int
	ports    []*port
	injector *injector.Injector
	// ipfix belongs to the goroutine that receives it.
	ipfix flow.IPFIX
	// feed is nil while there is no BMP connection. The controller's lock guards it.
	feed *feed
	// send says that there is a program to send.
	send wait.Signal

	// mu guards what follows, and the state of the ports.
	mu      sync.Mutex
	window  demand.Window
	byIndex map[uint32]*port
	pollErr error
	// room is what the switch has free for weighted overrides, with those that it has not counted.
	room allocate.Budget
	// program is what the switch should have, and exits those that it is known to have.
	program    egressspec.Program
	exits      []egressspec.Exit
	programErr error
}

// port is an interface of a router.
type port struct {
	*conf.Interface
	router *router
	index  int
	// name has the router's too.
	name string

	// The router's lock guards these.
	ifIndex  uint32
	polledAt time.Time
	speed    float64
	down     bool
	counter  counter

	// measured is its load in the last cycle, where that is known. The controller's lock guards it.
	measured *float64
}

func (c *Controller) newRouter(index int) *router {
	r := &router{Router: &c.cfg.Routers[index], index: index, send: wait.NewSignal(), byIndex: map[uint32]*port{}}
	r.window.Length, r.ipfix.Rate = c.cfg.Window, float64(r.SamplingRate)
	r.injector = injector.New(injector.Config{
		Router: netip.AddrPortFrom(r.Address, r.Port), Local: r.LocalAddress, ASN: c.cfg.ASN, RouterID: c.cfg.RouterID,
		HoldTime: r.HoldTime, Retry: min(c.cfg.Cycle, 5*time.Second), Password: r.Password, Logger: c.log,
	})
	for i := range r.Interfaces {
		p := &port{Interface: &r.Interfaces[i], router: r, index: len(c.ports), name: r.Name + "/" + r.Interfaces[i].Name}
		p.setIfIndex(p.IfIndex)
		r.ports, c.ports = append(r.ports, p), append(c.ports, p)
	}
	return r
}

func (p *port) setIfIndex(ifIndex uint32) {
	delete(p.router.byIndex, p.ifIndex)
	if p.ifIndex = ifIndex; ifIndex != 0 {
		p.router.byIndex[ifIndex] = p
	}
}

// sender finds the router behind an address. Where several share it, claims decides.
func (c *Controller) sender(from netip.Addr, claims func(*router) bool) (found *router, known bool) {
	var claimed *router
	sharing := 0
	for _, r := range c.routers {
		if len(r.ports) > 0 && slices.Contains(r.Sources, from.Unmap()) {
			if found, sharing = r, sharing+1; claims(r) {
				claimed = r
			}
		}
	}
	if sharing > 1 {
		found = claimed
	}
	return found, sharing > 0
}

// exitOf places a next hop.
func (r *router) exitOf(nextHop netip.Addr) (routes.Exit, *port) {
	for _, p := range r.ports {
		if p.Has(nextHop) {
			return routes.Exit{Router: r.index, Interface: p.index, NextHop: nextHop}, p
		}
	}
	return routes.Exit{Router: r.index, Interface: routes.Unplaced, NextHop: nextHop}, nil
}

// capacity is the lesser of the file's and the router's, and 0 for a link that is down.
// The router's word counts only if it was given after since.
func (p *port) capacity(since time.Time) (capacity float64, known bool) {
	p.router.mu.Lock()
	defer p.router.mu.Unlock()
	switch capacity = p.Capacity.Bits(); {
	case p.polledAt.Before(since):
	case p.down:
		return 0, true
	case p.speed > 0 && (capacity == 0 || p.speed < capacity):
		capacity = p.speed
	}
	return capacity, capacity > 0
}

// counter turns readings of a count of bytes into a rate.
type counter struct {
	from, to reading
	rate     float64
	ratedAt  time.Time
}

type reading struct {
	at    time.Time
	bytes uint64
}

func (c *counter) note(r reading) {
	if c.from.at.IsZero() || r.bytes < c.to.bytes { // the router has started again
		c.from = r
	}
	c.to = r
}

// take returns the rate since it was last called, or else the one before if that is from after since.
func (c *counter) take(since time.Time) (float64, bool) {
	if elapsed := c.to.at.Sub(c.from.at); elapsed > 0 {
		c.rate, c.ratedAt, c.from = 8*float64(c.to.bytes-c.from.bytes)/elapsed.Seconds(), c.to.at, c.to
	}
	return c.rate, c.ratedAt.After(since)
}
