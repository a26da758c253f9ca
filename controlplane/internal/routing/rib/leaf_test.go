package rib

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestADefaultIsOriginatedToOnePeerAlone(t *testing.T) {
	const all = "0.0.0.0/0"
	for _, addPath := range []attr.Families{0, attr.AllFamilies} {
		l, cfg := newLab(t, 3), peerConfig(2)
		cfg.Out.Default, cfg.Out.Policy = attr.AllFamilies, policy("[{then: reject}]")
		l.reset(2, func(c *PeerConfig, s *Session) { *c, s.AddPath = cfg, addPath })
		l.want(l.holds(2)+"|"+l.holds(3), all+" 10.0.2.1 [65100]|")
		l.announce(1, all)
		l.want(l.forwards(all)+"|"+l.holds(2)+"|"+l.holds(3), "1:1|"+all+" 10.0.2.1 [65100]|"+all+" 10.0.3.1 [65100 65001]")
		l.ConfigurePeer(id(2), peerConfig(2))
		l.want(l.holds(2), all+" 10.0.2.1 [65100 65001]")
		l.retract(1, all)
		l.want(l.holds(2)+l.holds(3)+fmt.Sprint(l.dests.len()), "0")
	}
}

func TestRedistributionWaitsForTheSwitchAndPassesItsPolicy(t *testing.T) {
	l, n := newLab(t, 2), neighbors(1, 2)
	n.Local = []netip.Prefix{prefix("10.9.1.0/24"), prefix("10.9.2.0/24")}
	n.Static = []Static{{Prefix: prefix(dst), Hops: []Hop{{hop(1), 1}}}}
	l.SetNeighbors(n)
	l.configure(func(c *Config) {
		c.Connected = Redistribution{On: true, Policy: policy("[{match: {prefixes: [10.9.2.0/24]}, then: reject}, {set: {med: 7}}]")}
		c.Static.On = true
	})
	l.want(l.holds(2), "10.9.1.0/24 10.0.2.1 [65100] med=7")
	l.SetInstalled(prefix(dst), true)
	l.want(l.holds(2), "10.9.1.0/24 10.0.2.1 [65100] med=7; "+dst+" 10.0.2.1 [65100]")
	l.announce(1, dst)
	l.want(l.forwards(dst), "")

	n.Local, n.Static = nil, []Static{{Prefix: prefix(dst), Floating: true}}
	l.SetNeighbors(n)
	l.settle()
	l.want(l.forwards(dst)+" "+l.holds(2), "1:1 "+dst+" 10.0.2.1 [65100 65001]")
}

func TestANextHopResolvesThroughAStaticRoute(t *testing.T) {
	l, n := newLab(t, 3), neighbors(1, 2, 3)
	l.announce(3, dst, via("172.16.0.1"))
	l.announce(3, "172.16.0.0/16")
	for _, c := range []struct {
		static Static
		want   string
	}{
		{Static{Prefix: prefix("172.16.0.0/16"), Hops: []Hop{{hop(1), 1}, {hop(2), 3}}}, "1:1 2:3"},
		{Static{Prefix: prefix("172.16.0.0/16"), Hops: []Hop{{hop(1), 1}}, Floating: true}, "3:1"},
		{Static{Prefix: prefix("172.16.0.0/12"), Hops: []Hop{{hop(1), 1}}}, "3:1"},
		{Static{Prefix: prefix("172.16.0.1/32")}, "drop"},
	} {
		n.Static = []Static{c.static}
		l.SetNeighbors(n)
		l.settle()
		l.want(l.forwards(dst), c.want)
	}
}

func TestRolesStopLeaks(t *testing.T) {
	l := newLab(t, 4)
	for n, role := range []attr.Role{attr.Customer, attr.Customer, attr.Provider, attr.Lateral} {
		l.reset(n+1, func(c *PeerConfig, _ *Session) { c.Role = role })
	}
	marks := func() (text string) {
		for n := 1; n <= 4; n++ {
			l.drain(n)
			if s, ok := l.heard[n][attr.NLRI{Prefix: prefix(dst)}]; ok {
				text += fmt.Sprintf("%d:%d ", n, s.OnlyToCustomer)
			}
		}
		return text
	}
	l.announce(1, dst)
	l.want(marks(), "3:65001 ")
	l.retract(1, dst)
	l.announce(3, dst)
	l.want(marks(), "1:0 2:0 4:65100 ")
	marked := func(s *attr.Set) { s.OnlyToCustomer = 7 }
	l.announce(3, dst, marked)
	l.announce(4, dst, marked)
	l.want(l.explains(dst), "loop-check/route-leak loop-check/route-leak")
}

func TestAPeersLinkBoundsItsBandwidth(t *testing.T) {
	l := newLab(t, 3)
	for n := 1; n <= 3; n++ {
		l.reset(n, func(c *PeerConfig, _ *Session) { c.In.Bandwidth = 100 * attr.Gbps })
	}
	l.announce(1, dst)
	l.announce(2, dst, bandwidth(400))
	l.announce(3, dst, bandwidth(50))
	l.want(l.forwards(dst), "1:2 2:2 3:1")
}

func TestARestartWaitsForThePeersOfARange(t *testing.T) {
	l := newLab(t, 1)
	l.configure(func(c *Config) { c.Ranges = true })
	l.Start(l.now, true)
	l.finish(1)
	l.pass(callTime - time.Second)
	l.wantStartup(false, true)
	l.pass(time.Second)
	l.wantStartup(true, false)
}

func TestMovesAreKeptWithTheirCauses(t *testing.T) {
	l := newLab(t, 3)
	l.KeepMoves(5)
	l.announce(1, "198.51.100.0/24")
	l.announce(1, dst)
	l.announce(2, dst)
	l.announce(3, dst)
	l.retract(3, dst)
	l.SetNeighbors(neighbors(1))
	l.settle()
	l.PeerDown(l.now, id(1), false)
	var lines []string
	for _, m := range l.Moves() {
		lines = append(lines, fmt.Sprint(m.ID, " ", len(m.From.Hops), ">", len(m.To.Hops), " ", m.Cause))
	}
	l.want(strings.Join(lines, "; "), "4 2>3 a path from p3 is new or has changed; 5 3>2 the path from p3 is withdrawn or rejected; "+
		"6 2>1 a next hop has come or gone; 7 1>0 the session with p1 has ended; 8 1>0 the session with p1 has ended")
}
