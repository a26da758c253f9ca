package rib

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func (l *lab) sum(p string) string {
	route, _ := l.Route(prefix(p))
	return fmt.Sprint(route.AdvertisedBandwidth)
}

func TestANextHopCountsOnceHoweverManySendIt(t *testing.T) {
	l := newLab(t, 3)
	for n := 1; n <= 3; n++ {
		l.reset(n, internal)
	}
	l.announce(1, dst, via("10.0.7.2"), bandwidth(100))
	l.announce(2, dst, via("10.0.7.2"), bandwidth(100))
	l.announce(3, dst, via("10.0.8.2"), bandwidth(100))
	l.want(l.forwards(dst)+" "+l.sum(dst), "7:1 8:1 200G")
	l.want(l.explains(dst), "best selection/same-next-hop multipath")
	l.configure(func(c *Config) { c.MaxPaths = 2 })
	l.want(l.forwards(dst), "7:1 8:1")
	l.retract(1, dst)
	l.want(l.forwards(dst)+" "+l.sum(dst), "7:1 8:1 200G")
}

func TestOnlyTheBandwidthsOfAnExternalPeersPathsAddUp(t *testing.T) {
	for _, c := range []struct {
		edit edit
		want string
	}{{bandwidth(100), "1:2 2:1"}, {med(0), "1:1 2:1"}} {
		l, s := newLab(t, 2), attr.Set{NextHop: hop(1), Path: attr.Sequence(65001)}
		c.edit(&s)
		l.Receive(l.now, id(1), &attr.Update{Announced: []attr.Announcement{{Set: s, NLRI: []attr.NLRI{{Prefix: prefix(dst), PathID: 1}, {Prefix: prefix(dst), PathID: 2}}}}})
		l.announce(2, dst, c.edit)
		l.want(l.forwards(dst), c.want)
	}
}

func TestOriginatingAPrefixLeavesItsLearnedRouteInTheSwitch(t *testing.T) {
	for _, p := range []string{"0.0.0.0/0", "10.0.0.0/8"} {
		l := newLab(t, 3)
		l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(p)}} })
		l.slow = true // our own advertisement does not wait for the learned route
		l.announce(1, p)
		l.announce(2, p)
		l.want(l.forwards(p), "1:1 2:1")
		l.want(l.holds(3), p+" 10.0.3.1 [65100]")
		l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(p), Discard: true}} })
		l.want(l.forwards(p), "drop")
	}
}

func TestAPortsSubnetIsAdvertisedOnlyWhileThePortIsUp(t *testing.T) {
	const subnet, rack = "10.9.1.0/24", "10.9.0.0/16"
	l, n := newLab(t, 2), neighbors(1, 2)
	n.Connected = []netip.Prefix{prefix(subnet)}
	l.SetNeighbors(n)
	l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(subnet)}, {Prefix: prefix(rack)}} })
	l.announce(1, subnet)
	l.want(l.forwards(subnet), "") // the hosts are ours

	n.Down = n.Connected
	l.SetNeighbors(n)
	l.settle()
	l.want(l.forwards(subnet), "1:1")
	l.retract(1, subnet)
	// The wider prefix still draws its packets, which must not follow a default route back.
	l.want(l.forwards(subnet)+"; "+l.holds(2), "drop; "+rack+" 10.0.2.1 [65100]")

	n.Down = nil
	l.SetNeighbors(n)
	l.settle()
	l.want(l.forwards(subnet)+"; "+l.holds(2), "; "+rack+" 10.0.2.1 [65100]; "+subnet+" 10.0.2.1 [65100]")
}

func TestALinkLocalNextHopStaysOnItsLink(t *testing.T) {
	l, n := newLab(t, 2), neighbors(2)
	l.reset(2, func(c *PeerConfig, s *Session) { c.ASN, s.LocalAddress = ownASN, addr("2001:db8::1") })
	n.Resolved = append(n.Resolved, addr("fe80::1%hg1"))
	l.SetNeighbors(n)
	l.announce(1, dst6, via("fe80::1%hg1"))
	l.want(l.holds(2), dst6+" 2001:db8::1 [65001] pref=100")
}

func TestAnAggregateHasTheWorstOriginOfItsRoutes(t *testing.T) {
	const whole = "172.16.0.0/12"
	l := newLab(t, 2)
	l.configure(func(c *Config) { c.Aggregates = []Aggregate{{Prefix: prefix(whole)}} })
	step := func(p string, origin attr.Origin, want string) {
		t.Helper()
		l.announce(1, p, func(s *attr.Set) { s.Origin = origin })
		l.drain(2)
		l.want(l.heard[2][attr.NLRI{Prefix: prefix(whole)}].Origin.String(), want)
	}
	step("172.16.1.0/24", attr.IGP, "igp")
	step("172.16.2.0/24", attr.EGP, "egp")
	step("172.16.1.0/24", attr.Incomplete, "incomplete")
	step("172.16.1.0/24", attr.IGP, "egp")
	step("172.16.2.0/24", attr.IGP, "igp")
}

func TestEachForwardingBitCountsInItsOwnPeriod(t *testing.T) {
	for _, c := range []struct {
		away             time.Duration
		plain, longLived attr.Families
		want             string
	}{
		{time.Second, attr.FamiliesOf(attr.IPv4), attr.FamiliesOf(attr.IPv6), "1:1,"},
		{10 * time.Minute, attr.FamiliesOf(attr.IPv4), attr.FamiliesOf(attr.IPv6), ",1:1"},
	} {
		l, s := crashed(t, longLived)
		l.pass(c.away)
		s.Restart.Forwarding, s.Restart.LongLivedForwarding = c.plain, c.longLived
		l.bringUp(1, s)
		l.want(l.both(), c.want)
	}
}

func TestASilentPeersPathsAreLongLivedAtOnce(t *testing.T) {
	l := newLab(t, 2)
	l.reset(1, longLived)
	l.announce(1, dst)
	l.announce(1, dst6)
	l.announce(2, dst)
	l.PeerSilent(l.now, id(1))
	l.pass(0)
	l.want(l.both(), "2:1,1:1")
	l.pass(time.Hour)
	l.want(l.both(), "2:1,")
}
