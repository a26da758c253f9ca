package reconcile

import (
	"bytes"
	"context"
	"errors"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func (p *pins) adopt(c *Contents) { p.pinsState = c.pins }

func (p *pins) read(ctx context.Context, from tableReader, c *Contents) error {
	if err := p.readSelectors(ctx, from, c); err != nil {
		return err
	}
	c.pins = newPINSState()
	return errors.Join(p.readNextHops(from, c), p.readRoutes(from, c, p.routes[0]), p.readRoutes(from, c, p.routes[1]), p.readTraps(from, c))
}

func (p *pins) readNextHops(from tableReader, c *Contents) error {
	type neighborKey struct{ routerInterface, id string }
	neighbors := map[neighborKey]fib.NextHop{}
	err := from(p.neighbors, func(e *p4rt.TableEntry) {
		routerInterface, id := p.neighbors.field(e, 0), p.neighbors.field(e, 1)
		h := fib.NextHop{Port: fib.Port(p.interfaces.parse(routerInterface) - 1)}
		p4rt.Pad(h.MAC[:], p.setMAC.arguments(e.GetAction().GetAction())(0))
		if h.Port <= fib.MaxPort && bytes.Equal(id, neighborID(h.MAC)) {
			neighbors[neighborKey{string(routerInterface), string(id)}], c.pins.users[h] = h, 0
		}
	})
	if err != nil {
		return err
	}
	return from(p.nextHops, func(e *p4rt.TableEntry) {
		id, args := p.nextHops.idOf(e), p.setNextHop.arguments(e.GetAction().GetAction())
		if id == 0 {
			return
		}
		// One with no sound neighbour gets a port that no route can want, and so is replaced.
		h, sound := neighbors[neighborKey{string(args(0)), string(args(1))}]
		if sound {
			c.pins.users[h]++
		} else {
			h.Port = fib.MaxPort + 1
		}
		c.NextHops[id], c.pins.hops[id] = h, h
	})
}

func (p *pins) readRoutes(from tableReader, c *Contents, t routeTable) error {
	return from(t.object, func(e *p4rt.TableEntry) {
		if string(t.field(e, 1)) != ownName {
			return
		}
		r := budget.RouteState{Key: fib.Key{Prefix: t.prefixOf(e)}, Via: p.via.of(e.GetAction().GetAction())}
		if r.Via.Kind == budget.ViaDrop && string(e.GetMetadata()) == localMark {
			r.Via.Kind = budget.ViaLocal
			c.pins.noteRoute(r.Key.Prefix, true)
		}
		c.found(r)
	})
}

func (p *pins) readTraps(from tableReader, c *Contents) error {
	return from(p.acl, func(e *p4rt.TableEntry) {
		if address, ours := p.trappedBy(e); ours {
			c.pins.trapped[address] = true
		}
	})
}

// trappedBy is the reverse of addressTrap.
func (t *pinsTables) trappedBy(e *p4rt.TableEntry) (_ netip.Addr, ours bool) {
	var address [4]byte
	ours = string(e.GetMetadata()) == ownName && e.GetPriority() == addressPriority && p4rt.Pad(address[:], t.acl.field(e, aclIPv4))
	return netip.AddrFrom4(address), ours
}
