//go:build linux

package soak_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/vishvananda/netlink"
	"google.golang.org/grpc"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

var inBandFaults = []fault{
	{"silent BFD", func(s *soak) { s.anyNode().silence() }},
	{"silent cable", func(s *soak) { s.anyNode().cutCable() }},
	{"peers failing together", func(s *soak) { s.anyNode().failTogether() }},
	{"slow switch", func(s *soak) { s.anyNode().tap.setMood(slow) }},
	{"killed agent", func(s *soak) { s.anyNode().restartAgent(syscall.SIGKILL) }},
	{"stopped agent", func(s *soak) { s.anyNode().restartAgent(syscall.SIGTERM) }},
}

// TestSoakWithHostInterfaces has ARP, ND, BGP and BFD go through the switch, to peers in namespaces of their own.
func TestSoakWithHostInterfaces(t *testing.T) {
	inside, err := namespace.New()
	if err != nil {
		t.Skipf("SKIPPED: host interfaces need root and network namespaces: %v", err)
	}
	t.Cleanup(inside.Close)
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		t.Skipf("SKIPPED: host interfaces need TAP devices: %v", err)
	}
	s := newSoak(t, inside)
	n := s.newInBandNode()
	s.nodes = []*node{n}
	s.await("the switch to settle", n.verifyInBand)
	rounds := 0
	for ; rounds < 1 || time.Since(s.began) < *duration; rounds++ {
		for _, i := range s.Perm(len(inBandFaults)) {
			n.churnInBand()
			s.tell("%s", inBandFaults[i].name)
			s.played[inBandFaults[i].name]++
			inBandFaults[i].play(s)
			n.churnInBand()
			n.mend()
			s.await("the switch to settle", n.verifyInBand)
		}
	}
	s.Logf("%d rounds in %.0f s: %v; at the switch: %+v", rounds, time.Since(s.began).Seconds(), s.played, n.tap.counted())
}

// within runs f in a namespace, or where we are if that is nil.
func within(in *namespace.Namespace, f func() error) error {
	if in == nil {
		return f()
	}
	return in.Do(f)
}

func (s *soak) newInBandNode() *node {
	const target, api = "127.0.0.1:9559", "127.0.0.1:9339"
	n := &node{soak: s, name: "in-band", dir: s.dir, links: &links{changed: make(chan struct{})}}
	s.must(s.in.Tune(map[string]int{"ipv6/conf/default/disable_ipv6": 1})) // on the wires; the agent turns it on for its own
	args := []string{"switch", "--listen", target}
	var portLines, peers strings.Builder
	for port := 1; port <= ports; port++ {
		far, err := namespace.New()
		s.must(err)
		s.Cleanup(far.Close)
		wire, mac := fmt.Sprint("eth", port), nextHop(port).MAC
		s.must(namespace.Cable(namespace.End{In: s.in, Name: wire}, namespace.End{In: far, Name: "eth0", MAC: net.HardwareAddr(mac[:])}))
		// Or the kernel would answer for the ports' addresses on the wires, and packets go round the switch.
		s.must(s.in.Tune(map[string]int{"ipv4/conf/" + wire + "/arp_ignore": 8}))
		s.must(far.AddAddresses("eth0", subnet(port, 0), subnet(port, 1)))
		n.peers[port] = &peer{port: port, in: far, address: neighbor(port, 0), agent: netip.AddrPortFrom(neighbor(port, 0).Prev(), 179)}
		n.disabled[port] = &intent{}
		args = append(args, "--interface", fmt.Sprint(port, "@", wire))
		portLines.WriteString(portLine(port))
		fmt.Fprintf(&peers, "  - {name: up%d, address: %s, asn: 6500%[1]d, %[3]s}\n", port, neighbor(port, 0), peerKeys)
	}
	for block := range blocks {
		n.pins[block] = &intent{}
	}
	n.target = s.newProcess("switch", args...)
	n.tap = s.newTap(n.name, target, n.links)
	path := filepath.Join(n.dir, "agent.yaml")
	s.must(os.WriteFile(path, fmt.Appendf(nil, `asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "[::]:179", api: %q, http: off}
target: {address: %q, link-state: gnmi}
budget: {groups: %d, members: %d, quiet: 50ms}
host-interfaces: {neighbor-refresh: 2s}
ports:
%speers:
%s`, api, n.tap.address, budgets[0].Groups, budgets[0].Members, &portLines, &peers), 0o600))
	n.agent, n.api = s.newProcess("agent", "agent", "--config", path), gnmi.NewGNMIClient(s.connect(api))
	n.startPeers()
	return n
}

func subnet(port, family int) netip.Prefix {
	return netip.PrefixFrom(neighbor(port, family), []int{24, 64}[family])
}

func (s *soak) dialer() grpc.DialOption {
	if s.in == nil {
		return grpc.EmptyDialOption{}
	}
	return grpc.WithContextDialer(s.in.Dial)
}

func (n *node) churnInBand() {
	for range 12 {
		if port := steadyPort + 1 + n.IntN(ports-steadyPort); n.IntN(12) == 0 {
			n.links.flip(port)
			n.tell("link %d flips", port)
		} else {
			n.reoffer(1+n.IntN(ports), n.IntN(blocks))
		}
		n.dawdle(10 * time.Millisecond)
	}
}

// cutCable drops all that a peer sends while its link stays up, until the agent has noticed.
func (n *node) cutCable() {
	p := n.peers[steadyPort+1+n.IntN(ports-steadyPort)]
	link, err := p.in.LinkByName("eth0")
	n.must(err)
	noRoom := &netlink.Tbf{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT}, Rate: 1000, Limit: 1, Buffer: 1 << 20}
	n.must(p.in.QdiscAdd(noRoom))
	n.await("the session over the cable to end", func() error {
		status, err := n.status(p)
		if err == nil && status.Session != nil {
			return fmt.Errorf("peer %d is established", p.port)
		}
		return err
	})
	n.must(p.in.QdiscDel(noRoom))
}

func (n *node) restartAgent(signal syscall.Signal) {
	n.agent.mayEnd.Store(true)
	n.must(n.agent.cmd.Process.Signal(signal))
	<-n.agent.ended
	n.churnInBand()
	n.agent.start()
	n.awaitAgent()
}

// verifyInBand is verify, with neighbours that are learned: one that no route needs may be missing.
func (n *node) verifyInBand() error {
	o, err := gnmitree.One[agentapi.Overview](n.Context(), n.api, gnmitree.At(agentapi.OverviewPath))
	if err != nil {
		return err
	}
	if o.Phase != agentapi.Running || !o.Settled {
		return fmt.Errorf("the agent says %+v", o)
	}
	tables, err := n.tap.read(n.Context())
	if err != nil {
		return err
	}
	wanted := n.wanted()
	down, _ := n.links.now()
	for port := 1; port <= ports; port++ {
		for family := range 2 {
			if !down[port] {
				wanted[subnet(port, family).Masked()] = nil
			}
			host := netip.PrefixFrom(neighbor(port, family), neighbor(port, family).BitLen())
			if _, err := tables.Follow(fib.Key{Prefix: host}); err != nil {
				delete(wanted, host)
			}
		}
	}
	return compare(tables, wanted, false)
}
