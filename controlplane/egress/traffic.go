package egress

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/demand"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
)

// receive hands on each datagram until the socket, which may be nil, is closed.
func receive(conn *net.UDPConn, take func(into *flow.Datagram, from netip.AddrPort, data []byte)) {
	var into flow.Datagram
	for buffer := make([]byte, 1<<16); conn != nil; {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			take(&into, from, buffer[:n])
		}
	}
}

func (c *Controller) takeSFlow(d *flow.Datagram, from netip.AddrPort, data []byte) {
	d.ReadSFlow(data)
	r, _ := c.sender(from.Addr(), func(r *router) bool { return slices.Contains(r.Sources, d.Agent) })
	if r == nil {
		c.stranger(inSFlow, from.Addr())
		return
	}
	c.takeDatagram(inSFlow, r, d, c.now())
}

func (c *Controller) takeIPFIX(d *flow.Datagram, from netip.AddrPort, data []byte) {
	r, _ := c.sender(from.Addr(), func(*router) bool { return false })
	if r == nil {
		c.stranger(inIPFIX, from.Addr())
		return
	}
	r.ipfix.Read(d, from, data)
	c.takeDatagram(inIPFIX, r, d, c.now())
}

func (c *Controller) takeDatagram(in input, r *router, d *flow.Datagram, now time.Time) {
	c.counts.add(in, wasMalformed, d.Malformed)
	c.counts.add(in, wasUnknown, d.Unknown)
	c.counts.add(in, hadNoTemplate, d.NoTemplate)
	if !d.Sound() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.window.Heard(now)
	for _, s := range d.Samples {
		switch key, leaves := c.keyOf(r, s); {
		case !leaves:
			c.counts.add(in, wasIgnored, 1)
		case r.window.Add(key, s.Bytes, s.Lasted):
			c.counts.add(in, wasRead, 1)
		default:
			c.counts.add(in, hadNoRoom, 1)
		}
	}
	for _, counter := range d.Counters {
		if p := r.byIndex[counter.IfIndex]; p != nil && r.API == "" && r.SNMP == nil {
			p.counter.note(reading{now, counter.OutBytes})
		}
	}
}

// keyOf reports whether a sample leaves the site here. That also keeps a packet
// that crosses two routers from counting twice.
func (c *Controller) keyOf(r *router, s flow.Sample) (key demand.Key, leaves bool) {
	key = demand.Key{Destination: s.Destination, Interface: routes.Unplaced}
	if p := r.byIndex[s.Output]; p != nil {
		key.Interface = int32(p.index)
	} else if s.Output == flow.Nowhere || (s.Output != 0 && len(r.byIndex) > 0) {
		return key, false
	}
	if dscp := egressspec.DSCP(s.DSCP); slices.Contains(c.cfg.PriorityDSCP, dscp) || slices.Contains(c.cfg.Alternates.DSCP, dscp) {
		key.DSCP = s.DSCP
	}
	return key, s.Destination.IsGlobalUnicast() && !slices.ContainsFunc(c.cfg.Internal, func(p netip.Prefix) bool { return p.Contains(s.Destination) })
}

// addRates adds a router's traffic to a sum, and says why that cannot be gone by, if so.
func (c *Controller) addRates(r *router, sum demand.Rates, now time.Time) (fault string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch last := r.window.LastHeard(); {
	case last.IsZero():
		return "it has sent no sFlow or IPFIX that can be read"
	case now.Sub(last) > c.cfg.StaleAfter:
		return "its sFlow or IPFIX has stopped"
	case !r.window.Warm():
		return "its flows do not fill half a window yet"
	}
	r.window.AddTo(sum)
	return ""
}
