package egress

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/snmp"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

const (
	snmpTimeout  = 2 * time.Second
	agentTimeout = 20 * time.Second
	// clearTimeout bounds a clean stop. The lease covers an agent that does not answer.
	clearTimeout = 2 * time.Second
)

// notePoll takes what a router says of a port. The router's lock is held.
func (c *Controller) notePoll(p *port, speed float64, up bool, count reading) {
	if !up && !p.down {
		c.recheck.Raise()
	}
	p.polledAt, p.speed, p.down = c.now(), speed, !up
	if !count.at.IsZero() {
		p.counter.note(count)
	}
}

func (c *Controller) followSNMP(ctx context.Context, r *router) {
	var indexes []uint32
	for _, p := range r.ports {
		indexes = append(indexes, p.IfIndex)
	}
	for ticks := time.Tick(c.cfg.Poll); ctx.Err() == nil; {
		rows, err := snmp.Poll(ctx, *r.SNMP, snmpTimeout, indexes)
		r.mu.Lock()
		for _, p := range r.ports {
			if row, ok := rows[p.IfIndex]; ok {
				c.notePoll(p, row.Speed, row.Up, reading{c.now(), row.OutBytes})
			} else if err == nil {
				err = fmt.Errorf("it has no ifindex %d, which is given for %s", p.IfIndex, p.Name)
			}
		}
		if r.pollErr = nil; err != nil {
			r.pollErr = fmt.Errorf("SNMP at %s: %w", r.SNMP.Address, err)
		}
		r.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-ticks:
		}
	}
}

// agentLink is the connection to one of our switches.
type agentLink struct {
	*Controller
	router *router
	client *agentapi.Client
	// programmed says that the switch may hold a program of ours.
	programmed bool
}

// followAgent polls a switch, and keeps its DSCP tables in step.
func (c *Controller) followAgent(ctx context.Context, r *router) {
	link := agentLink{Controller: c, router: r}
	defer link.close(ctx)
	link.poll(ctx)
	for ticks := time.Tick(c.cfg.Poll); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			link.poll(ctx)
		case <-r.send:
			link.send(ctx)
		}
	}
}

func (l *agentLink) call(ctx context.Context, f func(context.Context) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, agentTimeout)
	defer cancel()
	if l.client == nil {
		if l.client, err = agentapi.Dial(ctx, l.router.API, l.clientTLS); err != nil {
			return err
		}
	}
	// A fresh connection does not wait out gRPC's back-off.
	if err = f(ctx); err != nil && ctx.Err() == nil {
		l.client.Close()
		l.client = nil
	}
	return err
}

func (l *agentLink) close(ctx context.Context) {
	if l.programmed {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), clearTimeout)
		defer cancel()
		if err := l.call(ctx, func(ctx context.Context) error { return egressspec.Clear(ctx, l.client) }); err != nil {
			l.log.Warn("the DSCP routes stay until their lease ends", "router", l.router.Name, "error", err)
		}
	}
	if l.client != nil {
		l.client.Close()
	}
}

func (l *agentLink) poll(ctx context.Context) {
	var (
		sw   egressspec.Switch
		room allocate.Budget
	)
	err := l.call(ctx, func(ctx context.Context) (err error) {
		if sw, err = egressspec.ReadSwitch(ctx, l.client); err == nil {
			room, err = l.readRoom(ctx)
		}
		return err
	})
	r := l.router
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pollErr = err; err != nil {
		return
	}
	r.room = room
	for _, p := range r.ports {
		found, ok := sw.PortOf(netip.Prefix(p.NextHops[0]).Addr())
		if at := slices.IndexFunc(sw.Ports, func(o egressspec.Port) bool { return o.IfIndex == p.IfIndex }); p.IfIndex != 0 {
			if ok = at >= 0; ok {
				found = sw.Ports[at]
			}
		}
		if !ok {
			r.pollErr = fmt.Errorf("the switch has no port for %s", p.Name)
			continue
		}
		p.setIfIndex(found.IfIndex)
		l.notePoll(p, found.Speed, found.Up, reading{sw.CountedAt, found.OutBytes})
	}
}

// readRoom finds how many more groups of the greatest size the switch's budget holds.
func (l *agentLink) readRoom(ctx context.Context) (allocate.Budget, error) {
	const finest = 32
	budget, err := gnmitree.One[fib.Budget](ctx, l.client, gnmitree.At(agentapi.BudgetPath))
	if err != nil {
		return allocate.Budget{}, err
	}
	resources, err := gnmitree.All[agentapi.Resource](ctx, l.client, gnmitree.At(agentapi.ResourcesPath))
	free := map[fib.ResourceName]int{}
	for _, r := range resources {
		free[r.Name] = r.Available
	}
	size := finest
	if budget.GroupSize > 0 {
		size = min(size, budget.GroupSize)
	}
	// One group is the budget's reserve for make-before-break.
	return allocate.Budget{Groups: min(free[fib.Groups], free[fib.Members]/size) - 1, GroupSize: size}, err
}

func (l *agentLink) send(ctx context.Context) {
	r := l.router
	r.mu.Lock()
	program := r.program
	r.mu.Unlock()
	var status egressspec.Status
	l.programmed = true
	err := l.call(ctx, func(ctx context.Context) (err error) {
		if err = egressspec.Send(ctx, l.client, program); err == nil {
			status, err = egressspec.ReadStatus(ctx, l.client)
		}
		return err
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		program.Exits = nil
	} else if status.LeftOut > 0 {
		err = fmt.Errorf("%d of its %d DSCP routes are left out: %s", status.LeftOut, status.Routes, status.Cause)
	}
	// Other switches push a label only once its exit is there.
	if !slices.EqualFunc(r.exits, program.Exits, sameExit) {
		l.recheck.Raise()
	}
	r.exits, r.programErr = program.Exits, err
}

func sameExit(a, b egressspec.Exit) bool { return a.Label == b.Label && slices.Equal(a.Via, b.Via) }
