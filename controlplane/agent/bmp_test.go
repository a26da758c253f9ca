package agent_test

import (
	"bufio"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// station is a BMP collector made of GoBGP's codec, for one connection.
type station struct {
	conn net.Conn

	mu sync.Mutex
	// events has all but the routes, and routes the attributes by view, peer, prefix and path identifier.
	events []string
	routes map[string]string
}

func (r *rig) listenForBMP(more string) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	r.check(err)
	r.Cleanup(func() { l.Close() })
	r.edit("ports:", fmt.Sprintf("bmp: [{address: %q%s}]\nports:", l.Addr(), more))
	return l
}

func (r *rig) accept(l net.Listener) *station {
	conn, err := l.Accept()
	r.check(err)
	r.Cleanup(func() { conn.Close() })
	return &station{conn: conn, routes: map[string]string{}}
}

func (s *station) read(r *rig) *station {
	addPath := map[string]bool{}
	options := func(h bmp.BMPPeerHeader) []*gobgp.MarshallingOption {
		if !addPath[h.PeerAddress.String()] {
			return nil
		}
		return []*gobgp.MarshallingOption{{AddPath: map[gobgp.RouteFamily]gobgp.BGPAddPathMode{gobgp.RF_IPv4_UC: gobgp.BGP_ADD_PATH_BOTH}}}
	}
	in := bufio.NewScanner(s.conn)
	in.Split(bmp.SplitBMP)
	go func() {
		for in.Scan() {
			m, err := bmp.ParseBMPMessageWithOptions(in.Bytes(), options)
			s.mu.Lock()
			if err != nil {
				s.events = append(s.events, "error "+err.Error())
			} else {
				s.take(m, addPath)
			}
			s.mu.Unlock()
		}
	}()
	r.Cleanup(func() {
		if s.conn.Close(); s.saw("error") {
			r.Errorf("GoBGP could not read everything: %s", s)
		}
	})
	return s
}

func sendsPathIDs(open *gobgp.BGPOpen) bool {
	for _, p := range open.OptParams {
		if list, ok := p.(*gobgp.OptionParameterCapability); ok && slices.ContainsFunc(list.Capability, func(c gobgp.ParameterCapabilityInterface) bool {
			return c.Code() == gobgp.BGP_CAP_ADD_PATH
		}) {
			return true
		}
	}
	return false
}

func (s *station) take(m *bmp.BMPMessage, addPath map[string]bool) {
	peer := m.PeerHeader.PeerAddress.String()
	note := func(format string, args ...any) { s.events = append(s.events, fmt.Sprintf(format, args...)) }
	switch body := m.Body.(type) {
	case *bmp.BMPInitiation:
		for _, tlv := range body.Info {
			if text, ok := tlv.(*bmp.BMPInfoTLVString); ok && text.Type == bmp.BMP_INIT_TLV_TYPE_SYS_NAME {
				note("router %s", text.Value)
			}
		}
	case *bmp.BMPTermination:
		note("termination")
	case *bmp.BMPPeerUpNotification:
		ours, _ := body.SentOpenMsg.Body.(*gobgp.BGPOpen)
		theirs, _ := body.ReceivedOpenMsg.Body.(*gobgp.BGPOpen)
		addPath[peer] = sendsPathIDs(theirs)
		note("up %s AS %d id %s to %s:%d, opens %d %d", peer, m.PeerHeader.PeerAS, m.PeerHeader.PeerBGPID, body.LocalAddress, body.LocalPort, ours.MyAS, theirs.MyAS)
	case *bmp.BMPPeerDownNotification:
		note("down %s reason %d", peer, body.Reason)
		maps.DeleteFunc(s.routes, func(key, _ string) bool { return strings.Fields(key)[1] == peer })
	case *bmp.BMPRouteMonitoring:
		view := map[bool]string{false: "pre ", true: "post "}[m.PeerHeader.IsPostPolicy()] + peer
		u, _ := body.BGPUpdate.Body.(*gobgp.BGPUpdate)
		if end, family := u.IsEndOfRib(); end {
			note("end %s %s", view, family)
		}
		s.update(view, u)
	}
}

func (s *station) update(view string, u *gobgp.BGPUpdate) {
	var come, gone []gobgp.AddrPrefixInterface
	var attributes []string
	for _, n := range u.NLRI {
		come = append(come, n)
	}
	for _, n := range u.WithdrawnRoutes {
		gone = append(gone, n)
	}
	for _, a := range u.PathAttributes {
		switch a := a.(type) {
		case *gobgp.PathAttributeMpReachNLRI:
			come, attributes = append(come, a.Value...), append(attributes, a.Nexthop.String())
		case *gobgp.PathAttributeMpUnreachNLRI:
			gone = append(gone, a.Value...)
		default:
			attributes = append(attributes, a.String())
		}
	}
	for _, n := range gone {
		delete(s.routes, fmt.Sprint(view, " ", n, " ", n.PathIdentifier()))
	}
	for _, n := range come {
		s.routes[fmt.Sprint(view, " ", n, " ", n.PathIdentifier())] = strings.Join(attributes, " ")
	}
}

func (s *station) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fmt.Sprintf("%q, and %d routes", s.events, len(s.routes))
}

func (s *station) saw(event string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.events, func(e string) bool { return strings.HasPrefix(e, event) })
}

func (s *station) table() map[string]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.routes)
}

func (s *station) await(r *rig, routes int, events ...string) map[string]string {
	r.Helper()
	defer func() {
		if r.Failed() {
			r.Log("the collector has", s)
		}
	}()
	r.await(fmt.Sprintf("%d routes and %q by BMP", routes, events), func() bool {
		return !slices.ContainsFunc(events, func(e string) bool { return !s.saw(e) }) && len(s.table()) == routes
	})
	return s.table()
}

func TestBMPShowsSessionsAndRoutesAndStartsAfreshOnEachConnection(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("asn: 65001,", "asn: 65001, import: picky,")
	r.edit("peers:\n", `policies:
  - {name: picky, terms: [{match: {prefixes: [100.0.0.0/24]}, then: reject}, {set: {local-pref: 300}}]}
peers:
`+injectorLine)
	l := r.listenForBMP("")
	s := r.start().accept(l).read(r)

	one, two := r.connect(1).announce(0, prefixes(0, 3), 64999), r.connect(2).announce(0, prefixes(0, 1)).end()
	v6 := attr.NLRI{Prefix: netip.MustParsePrefix("2001:db8::/32")}
	r.check(two.Announce(&attr.Set{NextHop: netip.MustParseAddr("fd00:2::2"), Path: attr.Sequence(65002)}, v6))
	injector := r.connectInjector()
	injector.override(prefix(1), 0, 1, 3)
	got := s.await(r, 13, "router du1", "end pre 127.0.1.2 ipv4", "end post 127.0.1.2 ipv6",
		"up 127.0.1.1 AS 65001 id 10.255.1.1 to "+r.addresses.BGP+", opens 65100 65001")
	if s.saw("end pre 127.0.1.1") {
		t.Error("End-of-RIB came before the peer's own")
	}
	r.contains(got["pre 127.0.1.1 100.0.0.0/24 0"], "65001 64999", "10.0.1.2")
	r.contains(got["post 127.0.1.1 100.0.1.0/24 0"], "LocalPref: 300")
	r.contains(got["pre 127.0.1.2 2001:db8::/32 0"], "fd00:2::2")
	r.contains(got["pre 127.0.1.9 100.0.1.0/24 2"], "10.0.2.2", "no-export")
	if strings.Contains(got["pre 127.0.1.1 100.0.1.0/24 0"], "LocalPref") || got["post 127.0.1.1 100.0.0.0/24 0"] != "" {
		t.Errorf("policy is on the wrong side: %q", got)
	}

	r.check(one.Withdraw(prefixes(2, 3)...))
	one.end()
	before := s.await(r, 11, "end post 127.0.1.1 ipv4")
	s.conn.Close()
	s = r.accept(l).read(r)
	if after := s.await(r, 11, "router du1", "end post 127.0.1.1 ipv4"); !maps.Equal(before, after) {
		t.Errorf("the dump is %q, and the changes had led to %q", after, before)
	}

	r.edit("100.0.0.0/24", "100.0.0.0/16 le 24")
	r.check(r.agent.Reload())
	s.await(r, 10)
	two.Abort()
	s.await(r, 6, fmt.Sprint("down 127.0.1.2 reason ", bmp.BMP_PEER_DOWN_REASON_REMOTE_NO_NOTIFICATION))
	r.check(injector.Close())
	s.await(r, 2, fmt.Sprint("down 127.0.1.9 reason ", bmp.BMP_PEER_DOWN_REASON_REMOTE_BGP_NOTIFICATION))
	r.edit("asn: 65001,", "asn: 65001, disabled: true,")
	r.check(r.agent.Reload())
	s.await(r, 0, fmt.Sprint("down 127.0.1.1 reason ", bmp.BMP_PEER_DOWN_REASON_LOCAL_BGP_NOTIFICATION))
	r.edit("bmp:", "# bmp:")
	r.check(r.agent.Reload())
	s.await(r, 0, "termination")
}

func TestACollectorThatDoesNotReadHoldsUpNothing(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{})
	l := r.listenForBMP("")
	s := r.start().accept(l)
	// Each route is a message of 4 kB in each view: together, more than the sockets' buffers hold.
	const routes = 2500
	p := r.connect(1)
	for i := range routes {
		set := attr.Set{NextHop: netip.MustParseAddr("10.0.1.2"), Path: attr.Sequence(65001), MED: uint32(i), HasMED: true}
		set.Opaque = "\xd0\xfa\x0f\x00" + strings.Repeat("x", 0x0f00)
		r.check(p.Announce(&set, prefixes(i, i+1)...))
	}
	r.settle(routes)
	r.check(p.Withdraw(prefixes(10, routes)...))
	p.announce(0, prefixes(0, 1), 64999).end()
	r.await("BGP to go on", func() bool { return r.summary().RIB.Paths == 10 && !r.forwards(prefix(routes-1)) })
	_, text := r.fetch("/metrics")
	var written int
	_, after, _ := strings.Cut(text, fmt.Sprintf("headgate_bmp_messages_total{collector=%q}", l.Addr()))
	if _, err := fmt.Sscan(after, &written); err != nil || written >= 2*routes {
		t.Fatalf("%d messages were written (%v), so the collector never held the exporter up", written, err)
	}
	r.contains(s.read(r).await(r, 20, "end post 127.0.1.1 ipv4")["pre 127.0.1.1 100.0.0.0/24 0"], "65001 64999")
}
