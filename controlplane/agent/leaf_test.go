package agent_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

func (r *rig) awaitHeard(p *peer, want string) {
	r.Helper()
	r.await("the peer to hear "+want, func() bool { return fmt.Sprint(p.heard()) == want })
}

func (r *rig) enable(port string, enabled bool) {
	r.Helper()
	r.check(gnmitree.Update(r.Context(), r.api, gnmitree.At(agentapi.PortsPath).Keyed("id", port).Child("enabled"), enabled))
}

func TestStaticRoutesShareFailOverAndAreRedistributed(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	r.edit("{id: 1,", "{id: 1, name: swp1,")
	r.edit("peers:", `static:
  - {prefix: 100.0.0.0/24, next-hops: [{address: 10.0.1.2, port: swp1, weight: 3}, 10.0.2.2]}
  - {prefix: 100.0.1.0/24, next-hops: 10.0.1.2, distance: 200}
  - {prefix: 100.0.2.0/24, discard: true}
redistribute: {connected: first, static: true}
policies: [{name: first, default: reject, terms: [{match: {ports: swp1}, then: accept}]}]
peers:`)
	r.start()
	listener := r.connect(2).end()
	r.awaitHeard(listener, "[10.0.1.0/24 100.0.0.0/24 100.0.1.0/24 100.0.2.0/24]")
	r.awaitPorts(0, "[1 2]")
	r.contains(r.show(console.Console.ShowRoutes), "s 100.0.0.0/24 10.0.1.2 75.0% 75.0%", "s 100.0.2.0/24 - null routed")

	stop := r.flow(2)
	other := r.connect(3).announce(0, prefixes(0, 2))
	r.awaitPorts(1, "[3]")
	r.contains(r.showPrefix(0)+r.ports(0), "in the switch, static", "[1 2]")
	r.check(other.Withdraw(prefixes(0, 2)...))
	r.awaitPorts(1, "[1]")
	stop()

	r.enable("swp1", false)
	r.awaitHeard(listener, "[100.0.0.0/24 100.0.2.0/24]")
	r.awaitPorts(0, "[2]")
	r.contains(r.events(console.EventFilter{Prefix: prefix(0)}), "static route has moved (from 10.0.1.2 x3, 10.0.2.2 x1; to 10.0.2.2)")
}

func TestAPortThatIsShutDownTakesItsSubnetAndRoutesNothing(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("peers:", "originate: [{prefix: 10.0.1.0/24}, {prefix: 0.0.0.0/0}]\npeers:")
	r.start()
	upstream := r.connect(2).announce(0, []attr.NLRI{{Prefix: netip.MustParsePrefix("0.0.0.0/0")}}).end()
	r.awaitHeard(upstream, "[0.0.0.0/0 10.0.1.0/24]")
	r.awaitPorts(0, "[2]")
	r.edit("{id: 1,", "{id: 1, shutdown: true,")
	r.check(r.agent.Reload())
	r.awaitHeard(upstream, "[0.0.0.0/0]")
	r.contains(r.show(console.Console.ShowPorts), "1 shutdown")
	r.edit(fmt.Sprintf("{id: %d,", serverPort), fmt.Sprintf("{id: %d, shutdown: true,", serverPort))
	r.check(r.agent.Reload())
	r.awaitPorts(0, "[0]")
}

func TestGroupsRangesAndAnyExternalAS(t *testing.T) {
	r := newRig(t, 4, softswitch.Config{})
	r.config, _, _ = strings.Cut(r.config, "peers:")
	r.config += `prefix-lists: [{name: racks, entries: [deny 100.0.1.0/24, 100.0.0.0/16 le 24]}]
policies: [{name: racks, default: reject, terms: [{match: {prefix-list: racks}, then: accept}]}]
peer-groups: [{name: servers, asn: external, passive: true, default-originate: ipv4, import: racks}]
peers:
  - {name: up1, address: 127.0.1.1, group: servers, default-originate: false}
  - {range: 127.0.1.0/24, group: servers, limit: 2}
`
	r.edit("", "")
	r.start()
	named, second := r.connect(1), r.connect(2).announce(0, prefixes(0, 3))
	r.awaitHeard(named, "[100.0.0.0/24 100.0.2.0/24]")
	r.awaitHeard(r.connect(3), "[0.0.0.0/0 100.0.0.0/24 100.0.2.0/24]")
	r.check(r.agent.Reload())
	r.contains(r.show(console.Console.ShowPeers), "3 of 3 peers", "The range 127.0.1.0/24 has 2 of at most 2 peers", "127.0.1.2 127.0.1.2 65002 established")

	fourth := bgp.ClientConfig{Remote: netip.MustParseAddrPort(r.addresses.BGP), Local: netip.MustParseAddr("127.0.1.4"), ASN: 65100, RouterID: netip.MustParseAddr("10.9.9.9")}
	if _, err := bgp.Dial(t.Context(), fourth); err == nil {
		t.Error("a third peer of the range was taken")
	}
	r.await("the refusal", func() bool { return strings.Contains(r.events(console.EventFilter{}), "has reached its limit") })
	r.check(second.Close())
	r.awaitHeard(named, "[]")
	if _, err := bgp.Dial(t.Context(), fourth); !strings.Contains(fmt.Sprint(err), "bad peer AS") {
		t.Errorf("with room, an internal peer gets %v", err)
	}
	r.connect(4).announce(0, prefixes(0, 1))
	r.awaitPorts(0, "[4]")
}

func TestALeafsFileIsChecked(t *testing.T) {
	const head = `asn: 65100
router-id: 10.255.0.1
ports: [{id: 1, name: swp1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24], speed: 100G, enabled: false}, {id: 2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24]}]
`
	for text, want := range map[string]string{
		"peers: [{address: 10.0.1.2, asn: 1, link-bandwidth: port-speed}]":                               "the BGP sessions on it stay up (10.0.1.2)",
		"static: [{prefix: 10.9.0.0/16, next-hops: 10.0.2.2}]":                                           "10.0.2.2 will not be used, for want of a MAC",
		"peers: [{address: 10.0.2.2, asn: 1, link-bandwidth: port-speed}]":                               `port 2, which peer 10.0.2.2 is on, has no "speed"`,
		`neighbors: [{address: "fe80::1", mac: "02:00:00:00:02:01", port: swp2}]`:                        `no port is named "swp2"; did you mean "swp1"?`,
		"peers: [{address: 10.0.1.2, group: spine}]\npeer-groups: [{name: spines, asn: 1}]":              `:4:36: peers[0].group: no peer group is named "spine"`,
		"peers: [{address: 10.0.1.2, group: g}]\npeer-groups: [{name: g, asn: 1, hold-time: 1}]":         ":5:44: peer-groups[0].hold-time: must be from 3",
		"peers: [{address: 10.0.1.2, asn: extern}]":                                                      "nor external or internal",
		"peers: [{address: 10.0.1.2, asn: internal, role: customer}]":                                    "role: is only for an external peer",
		"peers: [{range: 10.0.1.1/24, asn: 1}]":                                                          "did you mean 10.0.1.0/24?",
		"peers: [{range: 10.0.0.0/8, asn: 1, limit: 20000}]":                                             "the limit is 16384",
		"static: [{prefix: 10.9.0.0/16}]":                                                                `either "next-hops" or "discard: true"`,
		"static: [{prefix: 10.9.0.0/16, next-hops: 10.7.0.1}]":                                           "is in no port's subnet",
		"static: [{prefix: 10.9.0.0/16, next-hops: 10.0.1.2, bfd: {interval: 1ms}}]":                     "static[0].bfd.interval: is 1ms",
		"redistribute: {static: own}":                                                                    `there is no policy named "own"`,
		"policies: [{name: p, terms: [{match: {community-list: red}}]}]\ncommunity-lists: [{name: rde}]": `did you mean "rde"?`,
	} {
		config, err := agent.ParseConfig("leaf.yaml", []byte(head+text))
		got := fmt.Sprint(err)
		if err == nil {
			got = strings.Join(config.Warnings(), "\n")
		}
		if !strings.Contains(got, want) || err != nil && strings.Contains(got, "\n") {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}
