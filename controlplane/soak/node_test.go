//go:build linux

package soak_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

const ports = 5

// The first of the budgets is that of the agents' files, and the roomy one holds all that can be wanted.
var budgets = []fib.Budget{{Groups: 6, Members: 48}, {Groups: 1, Members: 8}, {Groups: 3, Members: 64}, roomy: {Groups: 32, Members: 1024}}

const roomy = 3

// node is a switch with its agent and its peers, and what they have been told.
type node struct {
	*soak
	name, dir, http string
	agent, target   *process
	api             gnmi.GNMIClient
	tap             *tap
	links           *links
	peers           [ports + 1]*peer
	editions        [blocks]int

	// intents has those that follow. A block's pin is the weight that an RPA gives the steady peer, or 0.
	intents         []*intent
	budget, drained *intent
	disabled        [ports + 1]*intent
	pins            [blocks]*intent
}

func (s *soak) newNode(name, profile string) *node {
	n := &node{soak: s, name: name, dir: filepath.Join(s.dir, name), http: testbed.LastingAddress(s), links: &links{changed: make(chan struct{})}}
	target, api, bgp := testbed.LastingAddress(s), testbed.LastingAddress(s), testbed.LastingAddress(s)
	// BFD has one port, so each node's peers have addresses of their own, whatever the seed.
	address := netip.AddrFrom4([4]byte{127, 2 + rand.N[byte](40), rand.N[byte](255), 0})
	for port := 1; port <= ports; port++ {
		address = address.Next()
		n.peers[port] = &peer{port: port, address: address, agent: netip.MustParseAddrPort(bgp)}
	}
	n.target = s.newProcess(name+"-switch", "switch", "--listen", target)
	n.tap = s.newTap(name, target, n.links)
	path := filepath.Join(n.dir, "agent.yaml")
	s.must(os.Mkdir(n.dir, 0o700))
	s.must(os.WriteFile(path, []byte(n.config(profile, api, bgp)), 0o600))
	n.agent, n.api = s.newProcess(name+"-agent", "agent", "--config", path), gnmi.NewGNMIClient(s.connect(api))

	n.startPeers()
	n.addIntents()
	s.await(name+" to join the fleet", func() error {
		return (&fleetapi.Client{GNMIClient: s.host.api}).Add(s.Context(), []fleetapi.Placement{{Name: name, Address: api}})
	})
	return n
}

func (n *node) startPeers() {
	var running sync.WaitGroup
	n.Cleanup(running.Wait)
	for _, p := range n.peers[1:] {
		p.wake = make(chan struct{}, 1)
		for block := range blocks {
			n.reoffer(p.port, block)
		}
		n.startBFD(p)
		running.Go(func() { p.run(n.Context()) })
	}
}

func portLine(port int) string {
	return fmt.Sprintf("  - {id: %d, mac: \"02:00:00:00:01:0%[1]d\", link: eth%[1]d, addresses: [10.0.%[1]d.1/24, \"fd00:%[1]d::1/64\"]}\n", port)
}

func (n *node) config(profile, api, bgp string) string {
	var portLines, neighbors, peers string
	for p := 1; p <= ports; p++ {
		portLines += portLine(p)
		peers += fmt.Sprintf("  - {name: up%d, address: %s, asn: 6500%[1]d, %[3]s}\n", p, n.peers[p].address, peerKeys)
		for family := range 2 {
			neighbors += fmt.Sprintf("  - {address: %q, mac: %q}\n", neighbor(p, family), nextHop(p).MAC)
		}
	}
	return fmt.Sprintf(`name: %s
asn: 65100
router-id: 10.255.0.1
state-dir: state
record: {file: recording, max-megabytes: 1}
listen: {bgp: %q, api: %q, http: %q}
target: {address: %q, profile: %s, link-state: gnmi}
budget: {groups: %d, members: %d, quiet: 50ms}
ports:
%sneighbors:
%speers:
%s`, n.name, bgp, api, n.http, n.tap.address, profile, budgets[0].Groups, budgets[0].Members, portLines, neighbors, peers)
}

func nextHop(port int) fib.NextHop {
	return fib.NextHop{Port: fib.Port(port), MAC: fib.MAC{2, 0, 0, 0, 2, byte(port)}}
}

// connect returns a connection that finds a restarted process soon.
func (s *soak) connect(address string) *grpc.ClientConn {
	const pause = 10 * time.Millisecond
	conn, err := gnmitree.Connect(address, nil, s.dialer(), grpc.WithConnectParams(grpc.ConnectParams{
		Backoff: backoff.Config{BaseDelay: pause, Multiplier: 1, MaxDelay: pause}, MinConnectTimeout: patience,
	}))
	s.must(err)
	s.Cleanup(func() { conn.Close() })
	return conn
}

// reoffer has a peer say something new of a block.
func (n *node) reoffer(port, block int) {
	o := offer{edition: n.editions[block], weight: n.IntN(5), origin: attr.ASN(100_000 + n.IntN(1_000_000))}
	if port == steadyPort && block < anchors {
		o.weight = max(o.weight, 1)
	}
	n.peers[port].change(func() { n.peers[port].table[block] = o })
}

// mend ends the faults that would keep the switch from settling.
func (n *node) mend() {
	n.tap.setMood(willing)
	for _, p := range n.peers[1:] {
		p.change(func() { p.away = false })
	}
}

func (n *node) awaitAgent() {
	n.await(n.agent.name+" to answer", func() error {
		_, err := gnmitree.One[agentapi.System](n.Context(), n.api, gnmitree.At(agentapi.SystemPath))
		return err
	})
}

// controller is a fleet controller.
type controller struct {
	*process
	api       gnmi.GNMIClient
	http, dir string
}

func (s *soak) startControllers() {
	start := func(name string, args ...string) *controller {
		api, http := testbed.LastingAddress(s), testbed.LastingAddress(s)
		p := s.newProcess(name, append([]string{"controller", "--name", name, "--listen", api, "--http", http, "--lease", "2s"}, args...)...)
		c := &controller{process: p, api: gnmi.NewGNMIClient(s.connect(api)), http: http}
		c.await()
		return c
	}
	etcd, dir := testbed.LastingAddress(s), filepath.Join(s.dir, "controller")
	s.host = start("host-controller", "--data-dir", dir, "--etcd-listen", etcd)
	s.host.dir, s.guest = dir, start("guest-controller", "--etcd", etcd)
}

func (c *controller) await() {
	c.soak.await(c.name+" to answer", func() error {
		_, err := gnmitree.All[fleetapi.Controller](c.soak.Context(), c.api, gnmitree.At(fleetapi.ControllersPath))
		return err
	})
}
