package rib

import (
	"fmt"
	"math"
	"net/netip"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestSelectionAndItsReasons(t *testing.T) {
	incomplete := func(s *attr.Set) { s.Origin = attr.Incomplete }
	for name, c := range map[string]struct {
		paths          [][]edit
		forwards, fate string
	}{
		"different ASes":       {[][]edit{{}, {}}, "1:1 2:1", "best multipath"},
		"local preference":     {[][]edit{{}, {localPref(101), asPath(1, 2, 3)}}, "2:1", "selection/local-pref best"},
		"path length":          {[][]edit{{asPath(1, 2)}, {incomplete}}, "2:1", "selection/as-path-length best"},
		"origin":               {[][]edit{{incomplete}, {}}, "2:1", "selection/origin best"},
		"MED within an AS":     {[][]edit{{asPath(7), med(9)}, {med(50)}, {asPath(7), med(3)}}, "2:1 3:1", "selection/med best multipath"},
		"long-lived stale":     {[][]edit{{tagged(attr.LLGRStale), localPref(900)}, {}}, "2:1", "selection/long-lived-stale best"},
		"own AS":               {[][]edit{{asPath(1, ownASN)}}, "", "loop-check/as-path-loop"},
		"unresolved":           {[][]edit{{via("10.9.9.9")}, {asPath(1, 2)}}, "2:1", "next-hop/unresolved best"},
		"400G against 800G":    {[][]edit{{bandwidth(400)}, {bandwidth(800)}}, "1:1 2:2", "best multipath"},
		"exact in spite of it": {[][]edit{{bandwidth(100)}, {bandwidth(300)}, {bandwidth(700)}}, "1:1 2:3 3:7", "best multipath multipath"},
		"one lacks bandwidth":  {[][]edit{{bandwidth(100)}, {bandwidth(300)}, {}}, "1:1 2:1 3:1", "best multipath multipath"},
		"one is drained":       {[][]edit{{bandwidth(100)}, {bandwidth(0)}}, "1:1", "best weights/zero-bandwidth"},
		"all are drained":      {[][]edit{{bandwidth(0)}, {bandwidth(0)}}, "1:1 2:1", "best multipath"},
		"absurd bandwidth":     {[][]edit{{bandwidth(1e30)}, {bandwidth(2e30)}}, "1:1 2:1", "best multipath"},
		"a shared next hop":    {[][]edit{{}, {}, {via("10.0.1.2")}}, "1:1 2:1", "best multipath selection/same-next-hop"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t, len(c.paths))
			for i, edits := range c.paths {
				l.announce(i+1, dst, edits...)
			}
			l.want(l.forwards(dst), c.forwards)
			l.want(l.explains(dst), c.fate)
		})
	}
}

func TestFurtherReasons(t *testing.T) {
	l := newLab(t, 6)
	l.reset(1, internal)
	l.reset(2, internal)
	l.reset(3, func(c *PeerConfig, _ *Session) { c.In.Policy = policy("[{set: {med: 1}}, {name: no, then: reject}]") })
	l.reset(4, func(c *PeerConfig, _ *Session) { c.In.EnforceFirstAS = true })
	l.reset(5, func(_ *PeerConfig, s *Session) { s.RouterID = 99 })
	l.configure(func(c *Config) { c.MaxPaths = 1 })
	for n, edits := range [][]edit{{}, {func(s *attr.Set) { s.OriginatorID = 100 }}, {}, {asPath(1)}, {}, {}} {
		l.announce(n+1, dst, edits...)
	}
	l.want(l.explains(dst), "selection/external-over-internal loop-check/reflection-loop import-policy/policy test, term no "+
		"loop-check/first-as selection/max-paths best")
	if route, _ := l.Route(prefix(dst)); route.Paths[4].Peer != "p3" || route.Paths[4].Received.MED != nil {
		t.Errorf("the rejected path is not shown as received: %+v", route.Paths[4])
	}
}

func TestBandwidthIsSummed(t *testing.T) {
	l := newLab(t, 12)
	l.reset(10, func(c *PeerConfig, _ *Session) { c.Out.TransitiveBandwidth = true })
	l.reset(11, func(c *PeerConfig, _ *Session) { c.Out.NoBandwidth = true })
	l.reset(12, internal)
	for n := 1; n <= 8; n++ {
		l.announce(n, dst, bandwidth(400))
	}
	l.want(l.holds(9), dst+" 10.0.9.1 [65100 65001] bandwidth=3.2T")
	l.want(l.holds(10), dst+" 10.0.10.1 [65100 65001] bandwidth=3.2T transitive")
	l.want(l.holds(11), dst+" 10.0.11.1 [65100 65001]")
	l.want(l.holds(12), dst+" 10.0.1.2 [65001] bandwidth=400G pref=100") // the next hop is not ours, so neither is the sum
	l.announce(8, dst)
	l.want(l.holds(9), dst+" 10.0.9.1 [65100 65001]")
}

func TestSmallChangesOfBandwidthCauseNoUpdate(t *testing.T) {
	l := newLab(t, 3)
	l.configure(func(c *Config) { c.BandwidthTolerance = 0.05 })
	l.announce(2, dst, bandwidth(1000))
	updates := 0
	for gbps := attr.Bandwidth(1000); gbps < 3000; gbps += 10 {
		for _, wobble := range []attr.Bandwidth{0, 20, 0, 20} {
			l.announce(1, dst, bandwidth(gbps+wobble)) // the best path itself
			updates += l.drain(3)
			sum := (1000 + gbps + wobble) * attr.Gbps
			if sent := l.heard[3][attr.NLRI{Prefix: prefix(dst)}].Bandwidth; math.Abs(float64(sent/sum-1)) > 0.05 {
				t.Fatalf("%s is advertised for %s", sent, sum)
			}
		}
	}
	if steps := 16; updates > steps { // doubling takes 14.2 steps of 5%
		t.Errorf("800 changes caused %d updates", updates)
	}
}

func TestExport(t *testing.T) {
	const nonTransitive = "\x43\x00\x00\x00\x00\x00\x00\x01"
	l := newLab(t, 6)
	l.reset(3, internal)
	l.reset(4, func(c *PeerConfig, _ *Session) { c.ASN, c.Out.NextHopSelf = ownASN, true })
	l.reset(5, func(c *PeerConfig, _ *Session) { c.ASN, c.Client = ownASN, true })
	l.reset(6, func(c *PeerConfig, _ *Session) {
		c.Out.Policy = policy("[{set: {med: 7, prepend: 1, next-hop: 10.6.6.6}}]")
	})

	l.announce(1, dst, med(5), tagged(nonTransitive))
	l.want(l.holds(1), "")
	l.want(l.holds(2), dst+" 10.0.2.1 [65100 65001]")
	l.want(l.holds(3), dst+" 10.0.1.2 [65001] communities=[ext:0x4300000000000001] med=5 pref=100")
	l.want(l.holds(6), dst+" 10.6.6.6 [65100 65100 65001] med=7")

	l.announce(1, dst, tagged(attr.NoExport))
	l.want(l.holds(2), "")
	l.want(l.holds(4), dst+" 10.0.4.1 [65001] communities=[no-export] pref=100")
	l.announce(1, dst, tagged(attr.NoAdvertise))
	l.want(l.holds(4), "")

	l.announce(3, dst, localPref(200))
	l.want(l.holds(1), dst+" 10.0.1.1 [65100 65003]")
	l.want(l.holds(4), "")
	l.want(l.holds(5), dst+" 10.0.3.2 [65003] pref=200 reflected=3/[0 0 0 100]")
}

func TestIPv4OverAnIPv6SessionNeedsTheCapability(t *testing.T) {
	l := newLab(t, 3)
	l.reset(2, func(_ *PeerConfig, s *Session) { s.LocalAddress = addr("2001:db8::1") })
	l.reset(3, func(_ *PeerConfig, s *Session) { s.LocalAddress, s.ExtendedNextHop = addr("2001:db8::1"), true })
	l.announce(1, dst)
	l.want(l.holds(2)+l.NoNextHop(id(2)).String(), "ipv4")
	l.want(l.holds(3), dst+" 2001:db8::1 [65100 65001]")
}

func TestPrefixThatComesBackWithoutLeavingTheSwitch(t *testing.T) {
	l := newLab(t, 2)
	l.announce(1, dst)
	l.slow = true
	l.retract(1, dst)
	l.want(l.holds(2), "")
	l.announce(1, dst)
	l.want(l.holds(2), "")
	// It never left the switch, so a confirmation is all the news that there will be.
	l.Confirm(prefix(dst))
	l.want(l.holds(2), dst+" 10.0.2.1 [65100 65001]")
}

func TestAggregates(t *testing.T) {
	l := newLab(t, 2)
	l.configure(func(c *Config) {
		c.Aggregates = []Aggregate{{Prefix: prefix("172.16.0.0/12")}, {Prefix: prefix("172.16.0.0/16"), SummaryOnly: true}}
	})
	l.announce(1, "172.16.3.0/24", via("10.9.9.9")) // unusable, so no contributor
	l.want(l.holds(2)+l.forwards("172.16.0.0/16"), "")
	l.announce(1, "172.16.1.0/24")
	l.announce(1, "172.16.2.0/24")
	l.retract(1, "172.16.1.0/24")
	l.want(l.holds(2), "172.16.0.0/12 10.0.2.1 [65100] atomic; 172.16.0.0/16 10.0.2.1 [65100] atomic")
	l.want(l.forwards("172.16.0.0/16")+" "+l.forwards("172.16.2.0/24"), "drop 1:1")
	l.calls = nil
	l.retract(1, "172.16.2.0/24")
	l.want(l.holds(2)+fmt.Sprint(l.calls, len(l.table)), "[apply 3] 0")
}

func TestOriginated(t *testing.T) {
	l := newLab(t, 2)
	l.announce(1, dst, localPref(1000))
	l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(dst)}} })
	l.want(l.forwards(dst), "1:1")
	l.want(l.holds(1), dst+" 10.0.1.1 [65100]")
	l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(dst), Discard: true}} })
	l.want(l.explains(dst)+" "+l.forwards(dst), "best selection/local-origin drop")
	l.configure(func(c *Config) { c.Originate = nil })
	l.want(l.forwards(dst)+l.holds(1), "1:1")
}

func TestNeighborsThatResolveLate(t *testing.T) {
	l := newLab(t, 3)
	l.SetNeighbors(Neighbors{Resolved: []netip.Addr{hop(1)}, Connected: []netip.Prefix{prefix("10.0.0.0/16")}})
	l.announce(1, "10.0.0.0/8") // covers the others' next hops, which must not resolve through it
	for n := 1; n <= 3; n++ {
		l.announce(n, dst)
	}
	l.want(l.explains(dst), "best next-hop/no-neighbor next-hop/no-neighbor")
	l.SetNeighbors(neighbors(1, 2, 3))
	l.settle()
	l.want(l.forwards(dst), "1:1 2:1 3:1")
}

func TestResolutionThroughRoutesKeepsWeights(t *testing.T) {
	l := newLab(t, 5)
	l.announce(4, dst, via("172.16.0.1"), bandwidth(100))
	l.announce(5, dst, via("172.17.0.1"), bandwidth(300))
	l.announce(1, "0.0.0.0/0")
	l.want(l.explains(dst), "next-hop/unresolved next-hop/unresolved")
	l.announce(1, "172.16.0.0/16")
	l.announce(2, "172.17.0.0/16", bandwidth(10))
	l.want(l.forwards(dst), "1:1 2:3")
	l.announce(3, "172.17.0.0/16", bandwidth(40))
	l.want(l.forwards(dst), "1:5 2:3 3:12")
	l.calls = nil
	l.PeerDown(l.now, id(3), false)
	l.want(fmt.Sprint(l.calls), "[mask [10.0.3.2] apply 2 unmask]")
	l.want(l.forwards(dst), "1:1 2:3")
}

func TestResolutionGuards(t *testing.T) {
	l := newLab(t, 2)
	l.announce(1, "172.16.0.0/16", via("172.17.0.1"))
	l.announce(1, "172.17.0.0/16", via("172.16.0.1"))
	l.want(l.explains("172.16.0.0/16"), "next-hop/resolution-loop")
	l.announce(2, "172.17.0.0/16", asPath(1, 2, 3)) // a way out, which the better path would depend on
	l.want(l.forwards("172.16.0.0/16")+" "+l.explains("172.17.0.0/16"), "2:1 next-hop/resolution-loop best")

	l.announce(1, "20.0.0.0/8")
	for i := 21; i <= 21+maxDepth; i++ {
		l.announce(1, fmt.Sprint(i, ".0.0.0/8"), via(fmt.Sprint(i-1, ".0.0.1")))
	}
	l.want(l.forwards("24.0.0.0/8")+" "+l.explains("25.0.0.0/8"), "1:1 next-hop/resolution-depth")
}

func TestSharedNextHopIsNotMasked(t *testing.T) {
	l := newLab(t, 2)
	l.announce(1, dst)
	l.announce(1, "198.51.100.0/24", via("10.0.3.2"))
	l.announce(2, "203.0.113.0/24", via("10.0.3.2"))
	l.calls = nil
	l.PeerDown(l.now, id(1), false)
	l.want(fmt.Sprint(l.calls), "[mask [10.0.1.2] apply 2 unmask]")
}
