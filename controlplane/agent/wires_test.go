package agent_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// bundled makes port 1 and port 5 a bundle toward up1.
func bundled(t *testing.T, keys string) *rig {
	r := newRig(t, 3, softswitch.Config{})
	r.edit(`  - {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24]}`+"\n", "")
	r.edit("neighbors:", `lags: [{name: po1, members: [1, 5], mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24], `+keys+"}]\nneighbors:")
	return r
}

func (r *rig) awaitWeights(i int, want string) {
	r.Helper()
	r.await("the weights "+want, func() bool {
		routes, err := gnmitree.All[agentapi.Route](r.Context(), r.api, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", prefix(i).String()))
		r.check(err)
		groups, err := gnmitree.All[agentapi.Group](r.Context(), r.api, gnmitree.At(agentapi.GroupsPath))
		r.check(err)
		got := map[fib.Port]uint64{}
		for _, g := range groups {
			for _, m := range g.Members {
				if len(routes) == 1 && g.ID == routes[0].Forwarding.Group {
					got[m.Port] = m.Weight
				}
			}
		}
		return fmt.Sprint(got) == want
	})
}

func (r *rig) awaitBandwidth(p *peer, gbps attr.Bandwidth) {
	r.Helper()
	r.await(fmt.Sprint("an advertised bandwidth of ", gbps), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return math.Abs(float64(p.routes[prefix(0)].Bandwidth/attr.Gbps-gbps)) < 0.01
	})
}

func TestABundleLosesWeightAndBandwidthWithAMember(t *testing.T) {
	r := bundled(t, "lacp: off").start()
	r.connect(1).announce(200, prefixes(0, 1)).end()
	r.connect(2).announce(200, prefixes(0, 1)).end()
	below := r.connect(3).end()
	r.awaitBandwidth(below, 400)
	r.awaitWeights(0, "map[1:1 2:2 5:1]")
	r.contains(r.showPrefix(0), "10.0.1.2", "50.0%")

	stop := r.flow(1)
	r.enable("5", false)
	r.awaitBandwidth(below, 300)
	r.awaitWeights(0, "map[1:1 2:2]")
	r.contains(r.show(console.Console.ShowLAGs), "po1 up off 1 active", "5 idle: it is down or disabled")

	r.edit("members: [1, 5]", "members: [1, 5, 6, 7], min-links: 3")
	r.check(r.agent.Reload())
	r.awaitBandwidth(below, 350)
	r.awaitWeights(0, "map[1:1 2:4 6:1 7:1]")
	stop()

	r.enable("6", false)
	r.awaitPorts(0, "[2]")
	r.awaitBandwidth(below, 200)
	r.contains(r.show(console.Console.ShowLAGs), "po1 down")
}

func TestAStaticBundleWorksOnEveryPlatform(t *testing.T) {
	for profile, want := range map[string]string{"tofino": "the pipeline for Tofino has no LACP", "pins": "SONiC's own configuration"} {
		head := fmt.Sprintf("asn: 1\nrouter-id: 10.255.0.1\ntarget: {profile: %s}\nlags: [{name: po1, members: [1, 2], ", profile)
		if _, err := agent.ParseConfig("agent.yaml", []byte(head+"lacp: off}]")); err != nil {
			t.Error(err)
		}
		if _, err := agent.ParseConfig("agent.yaml", []byte(head+"lacp: active}]")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", profile, err)
		}
	}
}

// bridged sends a frame between two made-up hosts, and returns the ports that it leaves by.
func (r *rig) bridged(port fib.Port, from, to byte) string {
	var ports []fib.Port
	for _, f := range r.target.Switch().Inject(port, append([]byte{2, 0, 0, 0, 7, to, 2, 0, 0, 0, 7, from, 0x88, 0xb6}, make([]byte, 46)...)) {
		ports = append(ports, f.Port)
	}
	slices.Sort(ports)
	return fmt.Sprint(ports)
}

func (r *rig) awaitBridged(port fib.Port, from, to byte, want string) {
	r.Helper()
	r.await("a frame to leave by "+want, func() bool { return r.bridged(port, from, to) == want })
}

func TestMACsAreLearnedMovedAgedAndBounded(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{})
	r.edit("neighbors:", "vlans: [{id: 100, untagged: [5, 6], tagged: [7, 8], ageing: 1h}]\nneighbors:")
	r.edit("quiet: 20ms", "quiet: 20ms, macs: 10")
	r.start()
	// The switch floods before the agent learns.
	r.await("a first MAC", func() bool {
		return r.bridged(5, 1, 2) == "[6 7 8]" && strings.Contains(r.show(console.Console.ShowMACs), "07:01")
	})
	r.awaitBridged(6, 2, 1, "[5]")
	r.awaitBridged(5, 1, 2, "[6]")
	r.contains(r.show(console.Console.ShowMACs), "100 02:00:00:00:07:01 5", "100 02:00:00:00:07:02 6")
	r.awaitBridged(6, 1, 2, "[]")
	r.awaitBridged(5, 3, 1, "[6]")

	r.await("the table to fill", func() bool {
		for n := range byte(50) {
			r.bridged(5, 100+n, 1)
		}
		return strings.Contains(r.events(console.EventFilter{}), "no more MACs are learned")
	})
	r.contains(r.show(console.Console.ShowResources), "macs 10 0 10")

	r.edit("ageing: 1h", "ageing: 1s")
	r.check(r.agent.Reload())
	r.awaitBridged(5, 3, 1, "[6 7 8]")
}

func TestALoopIsBlockedUntilItIsGone(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{})
	r.edit("neighbors:", "vlans: [{id: 100, untagged: [4, 5, 6]}]\nneighbors:")
	r.start()
	r.await("the port to be blocked", func() bool {
		if f := r.target.Receive(); f.Port == 5 || f.Port == 6 {
			r.target.Switch().Inject(11-f.Port, f.Data)
		}
		return strings.Contains(r.show(console.Console.ShowVLANs), "BLOCKED")
	})
	r.awaitBridged(4, 1, 2, "[5]")
	r.contains(r.show(console.Console.ShowVLANs)+r.events(console.EventFilter{}), "6 untagged BLOCKED: in a loop with 5", "its VLAN has a loop")
	r.awaitBridged(4, 1, 2, "[5 6]")
}

func TestAnACLChangesWholeOrNotAtAll(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{})
	r.edit("neighbors:", fmt.Sprintf("acls: [{name: edge, ports: %d, rules: [{action: deny, protocol: gre, destination: 100.0.1.0/24}]}]\nneighbors:", serverPort))
	r.edit("quiet: 20ms", "quiet: 20ms, acl-rules: 2")
	r.start().connect(1).announce(0, prefixes(0, 2)).end()
	r.awaitPorts(0, "[1]")
	r.contains(r.ports(1)+r.show(console.Console.ShowACLs), "[0]", "1 deny gre to 100.0.1.0/24 300 ")

	r.edit("rules: [", "rules: [{action: deny}, ")
	r.contains(fmt.Sprint(r.agent.Reload(), r.ports(0)), "they have 3 rules, and budget.acl-rules is 2", "[1]")
	r.edit("{action: deny}, {action: deny, protocol: gre, destination: 100.0.1.0/24}", "{action: deny, destination: 100.0.0.0/24}")
	r.check(r.agent.Reload())
	r.awaitPorts(0, "[0]")
	r.awaitPorts(1, "[1]")
}

func TestBundlesVLANsAndACLsAreChecked(t *testing.T) {
	const head = `asn: 65100
router-id: 10.255.0.1
ports: [{id: 1, name: swp1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24]}, {id: 3, name: swp3}]
lags: [{name: po1, members: [swp3, 4]}]
`
	for text, want := range map[string]string{
		"subinterfaces: [{port: po1, vlan: 7}]\nacls: [{name: a, ports: po1.7}]\nvlans: [{id: 8, tagged: [po1, swp1]}]": "<nil>",
		"vlans: [{id: 100, untagged: swp1}]":                                                    "swp1 is in vlan100, so this belongs there",
		"vlans: [{id: 100, tagged: swp3}]":                                                      "is a member of po1; name that",
		"vlans: [{id: 4095}]":                                                                   "must be from 1 to 4094",
		"vlans: [{id: 1, untagged: 5}, {id: 2, untagged: 5}]":                                   "5 is already untagged in vlan1",
		"vlans: [{id: 7, tagged: po1}]\nsubinterfaces: [{port: po1, vlan: 7}]":                  "po1 already has VLAN 7, on line 5",
		"vlans: [{id: 7, untagged: 600}]":                                                       "neither a front port",
		"vlans: [{id: 7, dhcp-relay: 192.0.2.1}]":                                               `needs "host-interfaces"`,
		"vlans: [{id: 7, tagged: po1}]\nacls: [{name: a, ports: po1}, {name: b, ports: vlan7}]": "the ACL a already judges what comes in on port swp3",
		"acls: [{name: a, ports: po2}]":                                                         `no port is named "po2"; did you mean "po1"?`,
		"acls: [{name: a, rules: [{action: deny, protocol: icmp, source-ports: 1}]}]":           "icmp has no ports",
		"acls: [{name: a, rules: [{action: deny, source-ports: 9-1}]}]":                         "or a range such as 0-1023",
		"acls: [{name: a, rules: [{action: drop}]}]":                                            "neither permit nor deny",
		`neighbors: [{address: 10.9.9.9, mac: "02:00:00:00:02:01", port: swp3}]`:                "does not route; name its bundle or VLAN",
		"lldp: true\ntarget: {profile: tofino}":                                                 "Tofino has no LLDP",
	} {
		if _, err := agent.ParseConfig("agent.yaml", []byte(head+text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
