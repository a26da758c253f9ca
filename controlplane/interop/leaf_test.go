//go:build interop && linux

package interop

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
)

// leaf is an agent between FRR, on port 1 in AS 65001, and BIRD, on port 2 in AS 65002.
type leaf struct {
	*inBand
	frr, bird *daemon.Daemon
}

const leafPorts = `host-interfaces: {}
ports:
  - {id: 1, name: swp1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24], speed: 100G}
  - {id: 2, name: swp2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24], speed: 25G}
`

// newLeaf takes the rest of the agent's file, lines for FRR's "router bgp", and lines for BIRD's protocol. Each announces 100.0.0.0/16.
func newLeaf(t *testing.T, config, frr, bird string) *leaf {
	l := &leaf{inBand: newInBand(t, leafPorts+config)}
	var err error
	l.frr, err = daemon.StartFRR(t.Context(), l.host(1), filepath.Join(l.dir, "frr"), `frr defaults datacenter
route-map wide permit 10
 set extcommunity bandwidth 12000
router bgp 65001
 bgp router-id 10.255.0.11
 no bgp network import-check
 neighbor 10.0.1.1 remote-as external
 neighbor 10.0.1.1 timers 20 60
 neighbor 10.0.1.1 timers connect 1
 network 100.0.0.0/16
`+frr, nil)
	must(t, err)
	t.Cleanup(l.frr.Stop)
	l.bird, err = daemon.StartBIRD(t.Context(), l.host(2), filepath.Join(l.dir, "bird"), `router id 10.255.0.12;
protocol device {}
protocol static { ipv4; route 100.0.0.0/16 blackhole; }
protocol bfd { interface "eth0" { interval 100 ms; multiplier 10; }; neighbor 10.0.2.1; }
protocol bgp leaf {
	local as 65002; neighbor 10.0.2.1 external; connect delay time 1; connect retry time 1; error wait time 1, 1;
	ipv4 { import all; export where source = RTS_STATIC; };
	`+bird+"\n}\n", nil)
	must(t, err)
	t.Cleanup(l.bird.Stop)
	l.start()
	return l
}

// says waits until a router's answer has a text.
func (l *leaf) says(d *daemon.Daemon, command, want string) {
	l.t.Helper()
	await(l.t, command, want, func() string {
		answer, err := d.Ask(l.t.Context(), command)
		if err == nil && strings.Contains(answer, want) {
			return want
		}
		return fmt.Sprint(answer, err)
	})
}

func (l *leaf) peer(name string) agentapi.Peer {
	for _, p := range l.peers() {
		if p.Name == name {
			return p
		}
	}
	return agentapi.Peer{}
}

func (l *leaf) awaitRoute(prefix, want string) {
	l.t.Helper()
	await(l.t, "our route to "+prefix, want, func() string { return l.forwards(prefix) })
}

func (l *leaf) awaitError(peer, want string) {
	l.t.Helper()
	await(l.t, "the last error of "+peer, want, func() string {
		if got := l.peer(peer).LastError; !strings.Contains(got, want) {
			return got
		}
		return want
	})
}

const bothPeers = `peers:
  - {name: frr, address: 10.0.1.2, asn: external, connect-retry: 1s, %s}
  - {name: bird, address: 10.0.2.2, asn: external, connect-retry: 1s, %s}
`

func TestRolesAreAgreedOrRefused(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, fmt.Sprintf(bothPeers, "role: customer, strict-role: true", "role: provider, strict-role: true"),
		" neighbor 10.0.1.1 local-role provider strict-mode\n network 100.1.0.0/16\n", "local role customer; require roles;")
	l.says(l.bird, "show route all 100.1.0.0/16", "BGP.otc: 65001")
	must(t, l.reload("role: provider", "role: peer"))
	l.awaitError("bird", "role")
	l.awaitRoute("100.0.0.0/16", "1:1")
}

func TestRangesAndPortSpeeds(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, `peer-groups: [{name: hosts, asn: external, link-bandwidth: port-speed, default-originate: ipv4, local-as: 64999}]
peers: [{range: 10.0.1.0/24, group: hosts}, {range: 10.0.2.0/24, group: hosts}]
`, "", "")
	l.awaitRoute("100.0.0.0/16", "1:4 2:1")
	l.says(l.frr, "show bgp ipv4 unicast 0.0.0.0/0", "64999 65100")
	l.says(l.bird, "show route all 0.0.0.0/0", "64999 65100")
}

func TestLinkBandwidthAsAnInteger(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, fmt.Sprintf(bothPeers, "link-bandwidth-encoding: integer", "link-bandwidth: 4G")+`originate: [{prefix: 10.7.0.0/16, policy: own}]
policies: [{name: own, terms: [{set: {link-bandwidth: 8G}}]}]
`,
		" neighbor 10.0.1.1 disable-link-bw-encoding-ieee\n neighbor 10.0.1.1 route-map wide out\n", "")
	l.awaitRoute("100.0.0.0/16", "1:3 2:1")
	l.says(l.frr, "show bgp ipv4 unicast 10.7.0.0/16", "(8.000 Gbps)")
}

func TestAStaticRouteFollowsBFD(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, `static:
  - {prefix: 10.9.0.0/16, next-hops: [{address: 10.0.1.2, weight: 3}, {address: 10.0.2.2, bfd: {interval: 100ms, multiplier: 10}}]}
`, "", "")
	l.says(l.bird, "show bfd sessions", "Up")
	l.awaitRoute("10.9.0.0/16", "1:3 2:1")
	l.bird.Stop()
	l.awaitRoute("10.9.0.0/16", "1:1")
}

func TestANotificationCanBeARestart(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, fmt.Sprintf(bothPeers, "graceful-notification: true", "disabled: true"),
		" bgp graceful-restart\n bgp graceful-restart notification\n bgp graceful-restart preserve-fw-state\n no bgp hard-administrative-reset\n", "")
	l.awaitRoute("100.0.0.0/16", "1:1")
	writes := l.writes()
	_, err := l.frr.Ask(t.Context(), "clear bgp *")
	must(t, err)
	await(t, "the sessions", "established/1 down/0", l.sessions)
	await(t, "End-of-RIB", "1", func() string { return fmt.Sprint(len(l.peer("frr").Session.EndOfRIB)) })
	if got := l.writes() - writes; got != 0 {
		t.Errorf("the reset cost %d writes to the switch", got)
	}
}

func TestOnCallCommands(t *testing.T) {
	if elsewhere(t) {
		return
	}
	l := newLeaf(t, fmt.Sprintf(bothPeers, "", "")+"originate: [{prefix: 10.7.0.0/16}]\n", "", "")
	c := console.Console{API: l.agent.Addresses().API, Out: t.Output()}
	l.awaitRoute("100.0.0.0/16", "1:1 2:1")

	must(t, c.ClearPeer(t.Context(), "frr", true))
	l.says(l.frr, "show bgp neighbors json", `"routeRefreshRecv":1`)
	if flaps := l.peer("frr").Flaps; flaps != 0 {
		t.Errorf("a soft clear ended the session %d times", flaps)
	}

	must(t, c.SetDrained(t.Context(), true))
	l.says(l.frr, "show bgp ipv4 unicast 10.7.0.0/16", "graceful-shutdown")

	must(t, c.ShutPeer(t.Context(), "bird", "a new optic"))
	l.says(l.bird, "show protocols all leaf", "a new optic")
	l.awaitRoute("100.0.0.0/16", "1:1")
	must(t, c.UnshutPeer(t.Context(), "bird"))
	l.awaitRoute("100.0.0.0/16", "1:1 2:1")

	_, err := l.frr.Ask(t.Context(), "configure terminal", "router bgp 65001", "neighbor 10.0.1.1 shutdown message back at noon")
	must(t, err)
	l.awaitError("frr", "back at noon")
}

func TestAWrongPasswordIsNamed(t *testing.T) {
	if elsewhere(t) {
		return
	}
	newLeaf(t, fmt.Sprintf(bothPeers, "disabled: true", "password: sesame"), "", `password "barley";`).awaitError("bird", "MD5")
}
