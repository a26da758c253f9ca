package egress

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestStaleInputHoldsAndThenLetsGo(t *testing.T) {
	r := newRig(t)
	r.cycle(r.now)
	r.want("at the start", "waiting !no-routes:pr !no-traffic:pr")
	r.overload()
	r.want("with input", relieved)

	r.silent = true
	r.run(2)
	r.want("in a short silence", relieved)
	r.run(10)
	r.want("in a long one", "holding 198.51.100.1/32>pr/transit !no-traffic:pr")
	r.run(1)
	r.want("after the hold", "released !no-traffic:pr !let-go")
	r.silent = false
	r.run(1)
	r.want("with flows again", relieved)

	r.routers[0].feed.ended, r.samples = true, nil
	r.run(2)
	r.want("with no feed", "holding 198.51.100.1/32>pr/transit !no-routes:pr")
	r.connect()
	r.tell(bmp.Message{Kind: bmp.PeerUp, Peer: peerAt(pni), Families: attr.FamiliesOf(attr.IPv4)})
	r.announce(pni, "198.51.100.0/24")
	r.cycle(r.now)
	r.want("while the routes come again", "holding 198.51.100.1/32>pr/transit !no-routes:pr")
	r.tell(bmp.Message{Kind: bmp.Routes, Peer: peerAt(pni), Update: attr.Update{EndOfRIB: attr.FamiliesOf(attr.IPv4)}})
	r.cycle(r.now)
	r.want("at End-of-RIB, with the demand gone", "steering")
	if s := r.Status(); s.Prefixes != 1 {
		t.Errorf("%d prefixes are left of two feeds, want the second's one", s.Prefixes)
	}
}

func TestAnOverrideGoesWithItsRouteAtOnce(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"withdrawn": func(r *rig) { r.withdraw(transit, "0.0.0.0/0") },
		"peer down": func(r *rig) { r.tell(bmp.Message{Kind: bmp.PeerDown, Peer: peerAt(transit)}) },
		"link down": func(r *rig) { r.notePoll(r.ports[transit-1], 0, false, reading{}) },
		"next hop":  func(r *rig) { r.announceSet(peerAt(transit), attr.Set{NextHop: peerAt(9).Address}, "0.0.0.0/0") },
	} {
		r := newRig(t)
		r.overload()
		r.withdraw(ix, "0.0.0.0/0")
		r.react()
		r.want("when another peer withdraws", relieved)
		lose(r)
		r.react()
		r.want(name, "steering")
		r.run(1)
		r.want(name+", a cycle later", "steering !overloaded:pr/pni")
	}
}

func TestOwnOverridesAreNotRoutes(t *testing.T) {
	r := newRig(t)
	r.overload()
	set := attr.Set{NextHop: peerAt(transit).Address, LocalPref: r.cfg.LocalPref, HasLocalPref: true}
	r.announceSet(bmp.Peer{Address: r.cfg.RouterID, ASN: 64500, ID: attr.RouterID(r.cfg.RouterID)}, set, "198.51.100.1/32")
	r.announceSet(bmp.Peer{Address: peerAt(51).Address, ASN: 64500, ID: 51}, set, "198.51.100.1/32")
	set.LocalPref--
	set.Communities.Add(r.ownMark())
	r.announceSet(bmp.Peer{Address: peerAt(50).Address, ASN: 64500, ID: 50}, set, "198.51.100.1/32")
	r.samples[0].Output = transit
	r.run(3)
	r.want("once the override has moved the traffic", relieved)
}

func TestWhatCountsAsDemand(t *testing.T) {
	r := newRig(t, "", "internal: [10.0.0.0/8]")
	r.announce(transit, "0.0.0.0/0")
	r.announceSet(bmp.Peer{Address: peerAt(50).Address, ASN: 64500, ID: 50}, attr.Set{NextHop: peerAt(pni).Address}, "172.16.0.0/12")
	r.announce(9, "203.0.113.0/24")
	r.samples = []flow.Sample{
		sample("198.51.100.1", 1, transit, 0), sample("198.51.100.2", 2, 0, 0),
		sample("198.51.100.3", 4, 99, 0), sample("198.51.100.4", 8, flow.Nowhere, 0), sample("10.0.0.1", 16, 0, 0),
		sample("172.16.0.1", 32, 0, 0), sample("203.0.113.1", 64, 0, 0), sample("2001:db8::1", 128, transit, 0),
	}
	r.run(1)
	s := r.Status()
	if got := fmt.Sprint(s.Interfaces[0].DemandMbps, s.Interfaces[2].DemandMbps, s.UnroutedMbps, s.Routers[0].UnplacedPeers); got != "0 3000 128000 [192.0.2.9]" {
		t.Errorf("the peering, transit, unrouted and unplaced are %s", got)
	}
}

func TestAttributesFromTheFeed(t *testing.T) {
	r := newRig(t, "", "detour-communities: [no-llgr]")
	asks := attr.Set{NextHop: peerAt(pni).Address, Path: attr.Sequence(64500, 64501)} // as FRR reports it
	asks.Communities.Add(attr.NoLLGR)
	r.overload()
	r.announceSet(peerAt(pni), asks, "203.0.113.0/24")
	r.announce(ix, "203.0.113.0/24", "198.51.100.0/24")
	r.run(1)
	r.want("where the peer asks", "steering 203.0.113.1/32>pr/ix")
	r.announceSet(peerAt(transit), attr.Set{NextHop: peerAt(transit).Address, LocalPref: 300, HasLocalPref: true}, "198.51.100.0/24")
	r.run(1)
	r.want("where policy prefers transit", "steering")
}

func TestCapacityFollowsTheRouter(t *testing.T) {
	r := newRig(t, "capacity: 10G, ", "", "    interfaces", "    snmp: {community: c}\n    interfaces", "", "stale-after: 100s")
	r.overload()
	r.want("before the first poll", "waiting !no-capacity:pr/pni")
	r.notePoll(r.ports[0], 20e9, true, reading{})
	r.run(1)
	r.want("with two members", "steering")
	r.notePoll(r.ports[0], 10e9, true, reading{})
	r.run(1)
	r.want("with one", relieved)
	r.run(1)
	r.want("with no more answers", "holding 198.51.100.1/32>pr/transit !no-capacity:pr/pni")
}

func TestLimitsAndTheCap(t *testing.T) {
	r := newRig(t, "[192.0.2.1]", "[192.0.2.1], limits: [{next-hop: 192.0.2.1, rate: 1G}]", "", "max-overrides: 1")
	r.overload()
	r.want("with a limit that needs two", relieved+" !overloaded:pr/pni 192.0.2.1 !capped")
	if excess := r.Status().ExcessMbps; excess != 5000 {
		t.Errorf("the excess is %v", excess)
	}
}

func TestAShadowTellsNoRouter(t *testing.T) {
	r := newRig(t, "", "shadow: true")
	r.overload()
	r.want("as a shadow", relieved)
}

func TestMismatchAlarm(t *testing.T) {
	r := newRig(t)
	var bytes, gbps float64
	r.counters = func() []flow.Counter {
		bytes += gbps * 1e9 / 8
		return []flow.Counter{{IfIndex: pni, OutBytes: uint64(bytes)}}
	}
	gbps = 6.4
	r.overload()
	r.samples[0].Output = transit
	r.run(8)
	r.want("at 4% off", relieved)
	gbps = 6.6
	r.run(4)
	r.want("at 6% off, for a short while", relieved)
	r.run(1)
	r.want("for longer", relieved+" !mismatch:pr/pni")
	bytes, gbps = 0, 6
	r.run(1)
	r.want("after the counter's reset", relieved)
}

func TestAlternatesAndPriority(t *testing.T) {
	r := newRig(t, "    interfaces", "    api: 127.0.0.1:1\n    interfaces", "", "priority-dscp: [46]\nalternates: {dscp: [12, 24], exclude-asns: [64999], max-prefixes: 2}")
	program := func(what string, want ...string) {
		t.Helper()
		got := map[string]bool{}
		for _, route := range r.routers[0].program.Routes {
			for _, p := range route.Prefixes {
				got[fmt.Sprint(route.DSCP, " ", p, " ", route.Via[0].Address)] = true
			}
		}
		if list := slices.Sorted(maps.Keys(got)); !slices.Equal(list, want) || r.routers[0].program.Check() != nil {
			t.Fatalf("%s:\n got  %q\n want %q", what, list, want)
		}
	}
	for n := pni; n <= transit; n++ {
		r.announce(n, "198.51.100.0/24", "192.0.2.128/25", "192.0.2.64/26")
		r.announceSet(peerAt(n), attr.Set{NextHop: peerAt(n).Address, Path: attr.Sequence(peerAt(n).ASN, 64999)}, "203.0.113.0/24")
	}
	r.announce(pni, "198.51.100.128/25")
	r.withdraw(ix, "192.0.2.128/25")
	r.samples = []flow.Sample{
		sample("198.51.100.1", 0.2, pni, 0), sample("203.0.113.1", 0.2, pni, 0), sample("192.0.2.129", 0.1, pni, 0), sample("192.0.2.65", 0.01, pni, 0),
	}
	r.run(1)
	alternates := []string{"12 192.0.2.128/25 192.0.2.3", "12 198.51.100.0/25 192.0.2.2", "24 198.51.100.0/25 192.0.2.3"}
	program("for the two heaviest that are not excluded, clear of the longer route", alternates...)

	r.samples = []flow.Sample{sample("198.51.100.1", 7, pni, 0), sample("198.51.100.1", 4, pni, 46), sample("198.51.100.1", 1, transit, 24)}
	r.run(1)
	program("in a detour", append(alternates, "46 198.51.100.1/32 192.0.2.1")...)
	var loads []float64
	for _, l := range r.Status().Interfaces {
		loads = append(loads, l.ProjectedMbps)
	}
	if !slices.Equal(loads, []float64{4000, 7000, 1000}) {
		t.Errorf("the projected loads are %v", loads)
	}

	r.samples = nil
	r.withdraw(transit, "192.0.2.128/25")
	r.react()
	program("once a route has gone", alternates[1], alternates[2], "46 198.51.100.1/32 192.0.2.1")
	r.run(20)
	program("for ten idle minutes", alternates[1:]...)
	r.run(1)
	program("after those")
}

func TestOverridesForAnotherRouter(t *testing.T) {
	r := newRig(t, "routers:", "communities: [\"64500:1\"]\nrouters:", "[192.0.2.3]}\n", `[192.0.2.3]}
  - {name: near, address: 127.0.0.2}
  - {name: far, address: 127.0.0.3, toward: {pr: ["2001:db8::1", 192.0.2.99]}}`)
	r.overload()
	var got []string
	for _, router := range r.routers {
		for _, p := range r.pathsFor(router, r.steering.overrides[0]) {
			got = append(got, fmt.Sprint(p.NextHop, " ", p.LocalPref, " ", p.Path, " ", slices.Collect(p.Communities.All())))
		}
	}
	const rest = " 100000 64503 [no-export 64500:1 64500:0:95]"
	if want := []string{"192.0.2.3" + rest, "192.0.2.3" + rest, "192.0.2.99" + rest}; !slices.Equal(got, want) {
		t.Errorf("\n got  %q\n want %q", got, want)
	}
}

func TestAudit(t *testing.T) {
	r := newRig(t)
	r.overload()
	self := bmp.Peer{Address: r.cfg.RouterID, ASN: 64500, ID: attr.RouterID(r.cfg.RouterID)}
	echo := func(localPref uint32) { r.announceSet(self, attr.Set{LocalPref: localPref}, "198.51.100.1/32") }
	want := func(up bool, cycles int, want string) {
		t.Helper()
		r.run(cycles)
		flows, _, _ := r.gather(r.now)
		r.audit(r.now, flows, []bool{up})
		if o := r.Status().Overrides[0]; strings.TrimSpace(string(o.Audit)+" "+o.AuditFault) != want {
			t.Fatalf("the audit finds %s %s, want %s", o.Audit, o.AuditFault, want)
		}
	}
	want(true, 0, "pending")
	want(false, 1, "failed there is no session to pr")
	r.tell(bmp.Message{Kind: bmp.PeerUp, Peer: self})
	want(true, 0, "failed pr has not accepted it")
	echo(r.cfg.LocalPref)
	want(true, 0, "accepted")
	want(true, 1, "failed 100.0% of its traffic leaves by other interfaces")
	r.samples[0].Output = transit
	want(true, 1, "confirmed")

	r.announce(pni, "198.51.100.1/32")
	echo(100)
	want(true, 1, "failed pr gives it local preference 100, and BGP's choice has 200")
	if r.run(4); !slices.ContainsFunc(r.Status().Alarms, func(a Alarm) bool { return a.Kind == alarmIneffective }) {
		t.Error("there is no alarm")
	}
}

func TestRoutersThatShareAnAddress(t *testing.T) {
	r := newRig(t, "[192.0.2.3]}\n", `[192.0.2.3]}
  - {name: pr2, address: 127.0.0.2, sources: [127.0.0.1], interfaces: [{name: t, type: transit, capacity: 1G, next-hops: [192.0.2.3]}]}`)
	heartbeat := func(agent byte) []byte {
		return append([]byte{0, 0, 0, 5, 0, 0, 0, 1, 127, 0, 0, agent}, make([]byte, 16)...)
	}
	r.takeSFlow(new(flow.Datagram), netip.MustParseAddrPort("127.0.0.1:9"), heartbeat(2))
	r.takeSFlow(new(flow.Datagram), netip.MustParseAddrPort("127.0.0.9:9"), heartbeat(1))
	if s := r.Status(); !s.Routers[0].LastFlow.IsZero() || s.Routers[1].LastFlow.IsZero() || s.Records["sflow"]["stranger"] != 1 {
		t.Errorf("the routers are %v, and the records %v", s.Routers, s.Records["sflow"])
	}
}
