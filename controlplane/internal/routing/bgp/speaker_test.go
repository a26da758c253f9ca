package bgp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestRouteIsAdvertisedOnlyWhileInstalled(t *testing.T) {
	r := startWithFIB(t, hub("", "")+"originate: [{prefix: 198.51.100.0/24}]", Cold)
	r.SetNeighbors(rib.Neighbors{})
	must(t, r.connect(1).Announce(via(1), nlri("192.0.2.0/24")...))
	r.awaitPaths(2)
	if route, _ := r.LongestMatch(addr("192.0.2.9")); route.Paths[0].Why.Stage != rib.StageNextHop || r.fib.hops("192.0.2.0/24") != "[]" {
		t.Fatalf("with no neighbour: %+v", route)
	}
	r.SetNeighbors(rib.Neighbors{Resolved: []netip.Addr{addr("10.0.1.2")}})
	if got := r.fib.hops("192.0.2.0/24"); got != "[{10.0.1.2 1}]" {
		t.Fatalf("the FIB has %s", got)
	}
	c := r.connect(2)
	c.await(t, "End-of-RIB after our own prefix alone", func() bool { return c.endOfRIB == attr.AllFamilies && len(c.routes) == 1 })
	waiting := []netip.Prefix{prefix("192.0.2.0/24")}
	r.SetInstalled(waiting, nil)
	c.await(t, "the route, with our AS and next hop", func() bool {
		s := c.routes[nlri("192.0.2.0/24")[0]]
		return s.Path.String() == "65100 65001" && s.NextHop == addr("127.0.0.1")
	})
	r.SetInstalled(nil, waiting)
	c.awaitRoutes(t, 1)
}

func TestPeerDownIsOneMaskedChange(t *testing.T) {
	r := startWithFIB(t, hub("", ""), Cold)
	a, b := r.connect(1), r.connect(2)
	must(t, a.Announce(via(1), manyNLRI(5000)...))
	must(t, b.Announce(via(2), manyNLRI(5000)...))
	r.awaitPaths(10000)
	r.fib.takeCalls()
	a.Abort()
	r.awaitPaths(5000)
	if got := fmt.Sprint(r.fib.takeCalls()); got != "[mask [10.0.1.2] gather true "+strings.Repeat("apply 512 ", 9)+"apply 392 gather false unmask [10.0.1.2]]" {
		t.Error(got)
	}
	r.stop()
	if got := r.fib.takeCalls(); got != nil {
		t.Errorf("stopping told the FIB %v", got)
	}
}

func TestParallelSessionsToOneRouter(t *testing.T) {
	r := startWithFIB(t, strings.Replace(hub("", "", ""), "65002", "65001", 1), Cold)
	for n, bandwidth := range []attr.Bandwidth{400 * attr.Gbps, 800 * attr.Gbps} {
		set := via(byte(n + 1))
		set.Path = via(1).Path
		set.SetBandwidth(bandwidth)
		c := r.connect(byte(n+1), func(cfg *ClientConfig) { cfg.ASN, cfg.RouterID = 65001, addr("10.255.0.1") })
		must(t, c.Announce(set, nlri("192.0.2.0/24")...))
	}
	r.awaitPaths(2)
	if got := r.fib.hops("192.0.2.0/24"); got != "[{10.0.1.2 50000000000} {10.0.2.2 100000000000}]" {
		t.Error(got)
	}
	r.SetInstalled([]netip.Prefix{prefix("192.0.2.0/24")}, nil)
	if got := r.connect(3).awaitRoutes(t, 1)[0].Bandwidth; got != 1200*attr.Gbps {
		t.Errorf("advertised %s", got)
	}
}

func TestAddPathAndIPv6(t *testing.T) {
	r := start(t, hub("add-path: receive", "add-path: send, next-hop-ipv4: '2001:db8::1', next-hop-ipv6: '2001:db8::1'", ""))
	both := func(cfg *ClientConfig) { cfg.AddPath = AddPathBoth }
	from, all, plain := r.connect(1, both), r.connect(2, both), r.connect(3)
	set := via(1)
	set.NextHop = addr("2001:db8:1::2")
	paths := []attr.NLRI{
		{Prefix: prefix("192.0.2.0/24"), PathID: 1}, {Prefix: prefix("2001:db8:f::/48"), PathID: 1},
		{Prefix: prefix("192.0.2.0/24"), PathID: 2}, {Prefix: prefix("2001:db8:f::/48"), PathID: 2},
	}
	must(t, from.Announce(set, paths...))
	for _, s := range all.awaitRoutes(t, 4) {
		if s.NextHop != addr("2001:db8::1") {
			t.Errorf("next hop %s", s.NextHop)
		}
	}
	plain.awaitRoutes(t, 1)
	if got := r.peer(3).Session.NoNextHop; !slices.Equal(got, []attr.Family{attr.IPv6}) {
		t.Errorf("families with no next hop on an IPv4 session: %v", got)
	}
	must(t, from.Withdraw(paths[1:]...))
	all.awaitRoutes(t, 1)
}

func TestReconfigureResetsOnlyWhatItMust(t *testing.T) {
	r := start(t, hub("", "", "", ""))
	source, sink, changed, removed := r.connect(1), r.connect(2), r.connect(3), r.connect(4)
	must(t, source.Announce(via(1), nlri("192.0.2.0/24", "198.51.100.0/24")...))
	sink.awaitRoutes(t, 2)

	const policies = `policies:
  - {name: in, terms: [{name: bogons, match: {prefixes: [192.0.2.0/24]}, then: reject}]}
  - {name: out, terms: [{set: {prepend: 2, link-bandwidth: 100G}}]}`
	must(t, r.Reconfigure(parse(t, strings.Replace(hub("import: in", "export: out", "hold-time: 30"), "p1", "renamed", 1)+policies)))
	wantCode(t, changed.awaitEnd(t), wire.ConfigurationChanged)
	wantCode(t, removed.awaitEnd(t), wire.Deconfigured)
	sink.await(t, "the new policies", func() bool {
		s := sink.routes[nlri("198.51.100.0/24")[0]]
		return len(sink.routes) == 1 && s.Path.String() == "65100 65100 65100 65001" && s.Bandwidth == 100*attr.Gbps
	})
	route, _ := r.Route(prefix("192.0.2.0/24"))
	if p := route.Paths[0]; p.Peer != "renamed" || p.Why.Rule != "policy in, term bogons" {
		t.Errorf("the rejected path: %+v", p)
	}

	if err := r.Reconfigure(parse(t, hub("import: missing"))); err == nil || len(r.Peers()) != 3 {
		t.Errorf("a faulty configuration gave %v and left %d peers", err, len(r.Peers()))
	}
	must(t, r.Reconfigure(parse(t, hub("", "", "", ""))))
	sink.awaitRoutes(t, 2)
	r.connect(4).awaitRoutes(t, 2)
	if source.Err() != nil || sink.Err() != nil {
		t.Errorf("a change of policy reset sessions: %v, %v", source.Err(), sink.Err())
	}

	must(t, r.Reconfigure(parse(t, strings.Replace(hub("", ""), "65100", "65200", 1))))
	wantCode(t, source.awaitEnd(t), wire.ConfigurationChanged)
	if got := r.connect(1).RemoteASN(); got != 65200 {
		t.Errorf("we are AS %d", got)
	}
}

func TestRoutesComeInOrderAndHoldNoLock(t *testing.T) {
	r := start(t, hub(""))
	want := manyNLRI(3 * pageSize)
	backwards := slices.Clone(want)
	slices.Reverse(backwards)
	must(t, r.connect(1).Announce(via(1), backwards...))
	r.awaitPaths(len(want))
	var got []attr.NLRI
	for route := range r.Routes() {
		r.Peers() // would never return if the lock were held
		got = append(got, attr.NLRI{Prefix: route.Prefix})
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d routes, or out of order", len(got))
	}
}

func TestRouteTooLargeToSendIsWithdrawn(t *testing.T) {
	r := start(t, hub("", ""))
	source, sink := r.connect(1), r.connect(2)
	set := via(1)
	must(t, source.Announce(set, nlri("192.0.2.0/24")...))
	sink.awaitRoutes(t, 1)
	set.Communities[attr.Standard] = strings.Repeat("\x01\x02\x03\x04", 1011) // fits, but not with our ASN
	must(t, source.Announce(set, nlri("192.0.2.0/24")...))
	sink.awaitRoutes(t, 0)
	if sink.Err() != nil || r.Summary().Paths != 1 {
		t.Errorf("the sink: %v; the RIB: %+v", sink.Err(), r.Summary())
	}
}

func TestClientSendsRawAttributes(t *testing.T) {
	r := start(t, hub("families: [ipv6]"))
	c := r.connect(1)
	// As in an MRT dump: a two-octet path, and an MP_REACH_NLRI that is only a next hop.
	block := "\x40\x01\x01\x02" + "\x40\x02\x06\x02\x02\xfd\xe9\x00\x07" + "\x80\x0e\x11\x10" + strings.Repeat("\x20", 16)
	hop := addr("2001:db8::2")
	for name, err := range map[string]error{
		"cut short":    c.AnnounceRaw([]byte(block[:6]), true, hop, nlri("2001:db8:1::/48")...),
		"wrong family": c.AnnounceRaw([]byte(block), true, hop, nlri("192.0.2.0/24")...),
		"no next hop":  c.AnnounceRaw([]byte(block), true, netip.Addr{}, nlri("2001:db8:1::/48")...),
	} {
		if !errors.Is(err, ErrAttributes) {
			t.Errorf("%s: %v", name, err)
		}
	}
	must(t, c.AnnounceRaw([]byte(block), true, hop, nlri("2001:db8:1::/48")...))
	r.awaitPaths(1)
	route, _ := r.Route(prefix("2001:db8:1::/48"))
	if a := route.Paths[0].Received; a.ASPath != "65001 7" || a.NextHop != hop || a.Origin != attr.Incomplete {
		t.Errorf("received %+v", a)
	}
	must(t, c.Close())
	if c.Withdraw(nlri("2001:db8:1::/48")...) == nil {
		t.Error("a closed client took a withdrawal")
	}
}

func TestValidateNamesEveryProblem(t *testing.T) {
	cfg := parse(t, `
router-id: "::1"
link-bandwidth-tolerance: 5
policies:
  - {name: a, terms: [{name: x}, {goto: x}, {goto: nowhere, set: {prepend-asn: 7}}]}
  - {name: a}
peers:
  - {name: up, address: 10.0.0.1, asn: 1, hold-time: 2, import: b}
  - {name: up, address: 10.0.0.1, asn: 23456, route-reflector-client: true}
  - {next-hop-ipv6: 10.0.0.1, graceful-restart: false, long-lived-stale-time: 1h, asn: 1}
  - {address: "fe80::1", local-address: 10.0.0.2, asn: 1}
originate: [{prefix: 10.0.0.1/8}, {prefix: 10.0.0.0/8}]
aggregates: [{prefix: 10.0.0.0/8}, {summary-only: true}]`)
	var got []string
	for _, p := range cfg.Validate() {
		got = append(got, strings.TrimPrefix(p.Path, "$."))
	}
	want := strings.Fields(`asn router-id link-bandwidth-tolerance
		policies[0].terms[1].goto policies[0].terms[2].goto policies[0].terms[2].set.prepend-asn policies[1].name
		peers[0].hold-time peers[0].import peers[1].asn peers[1].route-reflector-client peers[1].name peers[1].address
		peers[2].address peers[2].next-hop-ipv6 peers[2].long-lived-stale-time peers[3].address peers[3].local-address
		originate[0].prefix aggregates[0].prefix aggregates[1].prefix`)
	if !slices.Equal(got, want) {
		t.Errorf("problems at\n%v, want\n%v", got, want)
	}
}
