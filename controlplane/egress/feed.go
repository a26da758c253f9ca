package egress

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
	"github.com/headgate/headgate/controlplane/egress/internal/conf"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	// A router's first dump is over at each peer's End-of-RIB, or after a pause, or at the latest after longestDump.
	dumpPause   = 5 * time.Second
	longestDump = 5 * time.Minute
	// greetingTime is how long a connection has to say who it is.
	greetingTime = 30 * time.Second
)

// feed is a router's BMP connection, and what it has said.
type feed struct {
	conn  io.Closer
	ended bool
	peers map[netip.Addr]*peer
	// complete says that the first dump is over.
	complete         bool
	began, lastRoute time.Time
	// otherPolicy says that routes have come from the other side of import policy than we read.
	otherPolicy bool
	// echoes has the overrides as the router took them. It is nil where it does not report our session.
	echoes map[netip.Prefix]echo
	// strays is external peers with a next hop on none of the interfaces.
	strays map[netip.Addr]bool
	faults rate.Sometimes
}

type echo struct {
	pathIDs   []uint32
	localPref uint32
}

type peer struct {
	source routes.Source
	// awaited is the families whose End-of-RIB has not come.
	awaited attr.Families
}

func (c *Controller) acceptBMP(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	for {
		conn, err := c.bmp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			c.log.Warn("cannot take a BMP connection", "error", err)
			time.Sleep(time.Second)
			continue
		}
		all.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			c.readBMP(conn)
		})
	}
}

func (c *Controller) readBMP(conn net.Conn) {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	if _, known := c.sender(from.Addr(), func(*router) bool { return false }); !known {
		c.stranger(inBMP, from.Addr())
		return
	}
	reader := bmp.NewReader(conn)
	_ = conn.SetReadDeadline(time.Now().Add(greetingTime)) // on a closed connection the read fails too
	first, err := reader.Next()
	if err != nil {
		c.counts.add(inBMP, wasMalformed, 1)
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	r, _ := c.sender(from.Addr(), func(r *router) bool { return r.Name == first.Name })
	if r == nil {
		c.stranger(inBMP, from.Addr())
		return
	}
	f := c.openFeed(r, conn, c.now())
	for m := first; err == nil; m, err = reader.Next() {
		c.takeBMP(r, f, m, c.now())
	}
	if errors.Is(err, bmp.ErrFraming) || errors.Is(err, io.ErrUnexpectedEOF) {
		c.counts.add(inBMP, wasMalformed, 1)
	}
	if !errors.Is(err, net.ErrClosed) {
		c.log.Warn("the BMP feed has ended", "router", r.Name, "cause", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	f.ended = true
}

// openFeed forgets the router's last feed, whose routes stood until now.
func (c *Controller) openFeed(r *router, conn io.Closer, now time.Time) *feed {
	c.log.Info("a BMP feed has begun", "router", r.Name)
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := r.feed; old != nil {
		old.conn.Close()
		for _, p := range old.peers {
			c.table.Drop(p.source)
		}
	}
	r.feed = &feed{conn: conn, peers: map[netip.Addr]*peer{}, strays: map[netip.Addr]bool{}, began: now, lastRoute: now, faults: rate.Sometimes{Interval: logPace}}
	return r.feed
}

func (c *Controller) takeBMP(r *router, f *feed, m *bmp.Message, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.feed != f {
		return
	}
	ours, fate := m.Peer.ASN == c.cfg.ASN && m.Peer.ID == attr.RouterID(c.cfg.RouterID), wasRead
	switch m.Kind {
	case bmp.Unknown:
		fate = wasUnknown
	case bmp.Malformed:
		fate = wasMalformed
	case bmp.Ignored:
		fate = wasIgnored
	case bmp.Initiation:
	case bmp.PeerDown:
		c.dropPeer(f, m.Peer.Address)
		if ours {
			clear(f.echoes)
		}
	case bmp.PeerUp:
		if ours {
			f.echoes = map[netip.Prefix]echo{}
			break
		}
		c.dropPeer(f, m.Peer.Address)
		c.peerOf(f, m.Peer.Address).awaited, f.lastRoute = m.Families, now
	case bmp.Routes:
		switch {
		case m.PostPolicy != (r.BMPPolicy == "post"):
			f.otherPolicy, fate = f.otherPolicy || len(m.Update.Announced) > 0, wasIgnored
		case ours:
			f.noteEchoes(&m.Update)
		default:
			f.lastRoute = now
			c.takeRoutes(r, m)
			if m.Fault != "" {
				fate = wasMalformed
				f.faults.Do(func() {
					c.log.Warn("routes from BMP have faulty attributes", "router", r.Name, "peer", m.Peer.Address, "left_out", len(m.Update.Withdrawn), "cause", m.Fault)
				})
			}
		}
	}
	c.counts.add(inBMP, fate, 1)
}

func (c *Controller) peerOf(f *feed, address netip.Addr) *peer {
	if f.peers[address] == nil {
		c.lastSource++
		f.peers[address] = &peer{source: c.lastSource, awaited: attr.AllFamilies}
	}
	return f.peers[address]
}

func (c *Controller) dropPeer(f *feed, address netip.Addr) {
	if p := f.peers[address]; p != nil {
		c.table.Drop(p.source)
		delete(f.peers, address)
		delete(f.strays, address)
		c.recheck.Raise()
	}
}

func (f *feed) noteEchoes(u *attr.Update) {
	if f.echoes == nil {
		f.echoes = map[netip.Prefix]echo{}
	}
	without := func(n attr.NLRI) echo {
		e := f.echoes[n.Prefix]
		e.pathIDs = slices.DeleteFunc(e.pathIDs, func(id uint32) bool { return id == n.PathID })
		return e
	}
	for _, n := range u.Withdrawn {
		if f.echoes[n.Prefix] = without(n); len(f.echoes[n.Prefix].pathIDs) == 0 {
			delete(f.echoes, n.Prefix)
		}
	}
	for _, a := range u.Announced {
		for _, n := range a.NLRI {
			f.echoes[n.Prefix] = echo{append(without(n).pathIDs, n.PathID), a.Set.LocalPref}
		}
	}
}

func (c *Controller) takeRoutes(r *router, m *bmp.Message) {
	p, matters := c.peerOf(r.feed, m.Peer.Address), false
	p.awaited &^= m.Update.EndOfRIB
	for _, n := range m.Update.Withdrawn {
		c.table.Remove(n.Prefix, p.source, n.PathID)
		matters = matters || c.steering.restsOn[n.Prefix]
	}
	for i := range m.Update.Announced {
		a := &m.Update.Announced[i]
		route := c.routeOf(r, m.Peer, &a.Set)
		if route.Interface == routes.Unplaced && !route.Internal {
			r.feed.strays[m.Peer.Address] = true
		}
		// An override that another router passes on must not count as a route, even if it has lost its communities.
		isOverride := route.Internal && (a.Set.LocalPref == c.cfg.LocalPref || a.Set.Communities.Has(c.ownMark()))
		for _, n := range a.NLRI {
			if isOverride {
				c.table.Remove(n.Prefix, p.source, n.PathID)
			} else {
				c.table.Put(n.Prefix, p.source, n.PathID, route)
			}
			matters = matters || c.steering.restsOn[n.Prefix]
		}
	}
	if matters {
		c.recheck.Raise()
	}
}

func (c *Controller) routeOf(r *router, from bmp.Peer, s *attr.Set) routes.Route {
	if from.ASN == c.cfg.ASN {
		return routes.Route{Exit: routes.Exit{Router: r.index, Interface: routes.Unplaced}, Internal: true}
	}
	route := routes.Route{
		ASPath: s.Path, LocalPref: conf.DefaultLocalPref(0), MED: s.MED, PeerID: from.ID, Origin: s.Origin,
		Leaving:     s.Communities.Has(attr.GracefulShutdown) || s.Communities.Has(attr.LLGRStale),
		Volunteered: slices.ContainsFunc(c.cfg.DetourCommunities, s.Communities.Has),
	}
	// FRR 8 reports a path as it would send it, with its own AS in front and no local preference.
	if s.Path.First() == c.cfg.ASN {
		route.ASPath = attr.Sequence(slices.Collect(s.Path.ASNs())[1:]...)
	}
	var p *port
	if route.Exit, p = r.exitOf(s.NextHop); p != nil {
		route.Type, route.LocalPref = p.Type, p.LocalPref
	}
	if route.Type == routes.Public && route.ASPath.First() != from.ASN { // RFC 7947 section 2.2.2
		route.Type = routes.RouteServer
	}
	if s.HasLocalPref {
		route.LocalPref = s.LocalPref
	}
	return route
}

// feedFault says why a router's routes cannot be gone by, or is empty.
func (c *Controller) feedFault(r *router, now time.Time) string {
	f := r.feed
	switch {
	case f == nil:
		return "it has not connected to the BMP listener"
	case f.ended:
		return "its BMP feed has ended"
	case f.complete:
		return ""
	case c.routesOf(r) == 0 && f.otherPolicy:
		return "its BMP feed has no " + r.BMPPolicy + "-policy routes, only the other kind; see bmp-policy"
	}
	ended := len(f.peers) > 0
	for _, p := range f.peers {
		ended = ended && p.awaited == 0
	}
	// Some routers wait before they begin.
	paused := c.routesOf(r) > 0 && now.Sub(f.lastRoute) >= min(dumpPause, c.cfg.Cycle)
	if f.complete = ended || paused || now.Sub(f.began) >= longestDump; f.complete {
		return ""
	}
	return "it has not sent all its routes yet"
}

func (c *Controller) routesOf(r *router) (n int) {
	if r.feed != nil {
		for _, p := range r.feed.peers {
			n += c.table.Count(p.source)
		}
	}
	return n
}
