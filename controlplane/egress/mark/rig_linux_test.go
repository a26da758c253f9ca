//go:build interop

package mark

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

const (
	delay = 40 * time.Millisecond
	// The controller gives these the path that is slow, and to the one that loses packets.
	slowDSCP, lossyDSCP = 12, 24

	serverPort, bestPort, slowPort, lossyPort = 1, 2, 3, 4

	switchMAC, hostMAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
)

var (
	serverAddresses = []netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8:1::2")}
	clientAddresses = []netip.Addr{netip.MustParseAddr("198.51.100.2"), netip.MustParseAddr("2001:db8:2::2")}
)

// rig is a server and a client, each in a namespace, and between them an agent
// on the embedded switch with three paths, and its controller. The wires are this process.
type rig struct {
	*testing.T
	server, client *namespace.Namespace
	chip           *softswitch.Switch
	api            *agentapi.Client
	controller     *egress.Controller
	// dropped counts the segments with data that the lossy path has lost.
	dropped atomic.Uint32

	mu sync.Mutex
	// marks has the DSCPs of the server's packets, by the client's end of the flow.
	marks map[netip.AddrPort]map[uint8]bool
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// newRig is not for parallel tests: one's packets would hold up the other's wires.
func newRig(t *testing.T) *rig {
	r := &rig{T: t, marks: map[netip.AddrPort]map[uint8]bool{}}
	r.startSwitch()
	var tasks sync.WaitGroup
	t.Cleanup(tasks.Wait)
	var server, client io.ReadWriter
	r.server, server = r.host(serverAddresses, clientAddresses)
	r.client, client = r.host(clientAddresses, serverAddresses)
	type held struct {
		frame []byte
		until time.Time
	}
	line := make(chan held, 10_000)
	tasks.Go(func() {
		for h := range line {
			time.Sleep(time.Until(h.until))
			_, _ = client.Write(h.frame)
		}
	})
	tasks.Go(func() { r.pump(client, bestPort, func(f softswitch.Frame) { _, _ = server.Write(f.Data) }) })
	tasks.Go(func() {
		defer close(line)
		lossy := 0
		r.pump(server, serverPort, func(f softswitch.Frame) {
			if data := r.note(f.Data); f.Port == lossyPort && data {
				if lossy++; lossy%10 == 0 {
					r.dropped.Add(1)
					return
				}
			}
			if f.Port == slowPort {
				line <- held{f.Data, time.Now().Add(delay)}
			} else {
				_, _ = client.Write(f.Data)
			}
		})
	})
	return r
}

func (r *rig) pump(from io.Reader, port fib.Port, deliver func(softswitch.Frame)) {
	for b := make([]byte, 2000); ; {
		n, err := from.Read(b)
		if err != nil {
			return
		}
		for _, f := range r.chip.Inject(port, b[:n]) {
			deliver(f)
		}
	}
}

// steers reports whether the switch sends a DSCP out of a port. The entry that picks its table is written apart from the routes.
func (r *rig) steers(dscp uint8, port fib.Port) bool {
	mac, _ := net.ParseMAC(switchMAC)
	b := gopacket.NewSerializeBuffer()
	r.check(gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TOS: dscp << 2, TTL: 64, Protocol: layers.IPProtocolNoNextHeader, SrcIP: serverAddresses[0].AsSlice(), DstIP: clientAddresses[0].AsSlice()},
	))
	return slices.ContainsFunc(r.chip.Inject(serverPort, b.Bytes()), func(f softswitch.Frame) bool { return f.Port == port })
}

// note keeps a packet's DSCP, and reports whether it has data.
func (r *rig) note(frame []byte) bool {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	segment, ok := packet.TransportLayer().(*layers.TCP)
	if !ok {
		return false
	}
	var class uint8
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		class = ip.TOS
	case *layers.IPv6:
		class = ip.TrafficClass
	}
	address, _ := netip.AddrFromSlice(packet.NetworkLayer().NetworkFlow().Dst().Raw())
	to := netip.AddrPortFrom(address, uint16(segment.DstPort))
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.marks[to] == nil {
		r.marks[to] = map[uint8]bool{}
	}
	r.marks[to][class>>2] = true
	return len(segment.Payload) > 0
}

// host makes a namespace whose eth0 is a TAP, and reaches the other host through the switch's MAC.
func (r *rig) host(own, others []netip.Addr) (*namespace.Namespace, io.ReadWriter) {
	ns, err := namespace.New()
	r.check(err)
	r.Cleanup(ns.Close)
	tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1}
	r.check(ns.Do(func() error { return netlink.LinkAdd(tap) }))
	r.Cleanup(func() { tap.Fds[0].Close() })
	mac, _ := net.ParseMAC(hostMAC)
	gateway, _ := net.ParseMAC(switchMAC)
	r.check(ns.LinkSetHardwareAddr(tap, mac))
	r.check(ns.SetUp("eth0", true))
	for i, a := range own {
		r.check(ns.AddAddresses("eth0", netip.PrefixFrom(a, a.BitLen())))
		r.check(ns.RouteAdd(&netlink.Route{LinkIndex: tap.Index, Dst: namespace.IPNet(netip.PrefixFrom(others[i], a.BitLen()))}))
		r.check(ns.NeighAdd(&netlink.Neigh{LinkIndex: tap.Index, IP: others[i].AsSlice(), HardwareAddr: gateway, State: netlink.NUD_PERMANENT}))
	}
	return ns, tap.Fds[0]
}

// startSwitch runs the agent, a peer with three ever longer paths, and the controller.
func (r *rig) startSwitch() {
	target := testbed.StartEmbedded(r, softswitch.Config{})
	r.chip = target.Switch()
	path, text := filepath.Join(r.TempDir(), "agent.yaml"), fmt.Appendf(nil, `asn: 65100
router-id: 10.255.0.1
listen: {bgp: 0, api: 0, http: off}
target: {address: %q}
ports: [{id: 1, mac: %[2]q}, {id: 2, mac: %[2]q}, {id: 3, mac: %[2]q}, {id: 4, mac: %[2]q}]
neighbors:
  - {port: 1, mac: %[3]q, address: 192.0.2.2}
  - {port: 1, mac: %[3]q, address: "2001:db8:1::2"}
  - {port: 2, mac: %[3]q, address: "fd00::2"}
  - {port: 3, mac: %[3]q, address: "fd00::3"}
  - {port: 4, mac: %[3]q, address: "fd00::4"}
peers:
  - {address: 127.0.1.1, asn: 65001, passive: true, add-path: receive}
  - {address: 127.0.0.1, asn: 65100, passive: true}
`, target.Address(), switchMAC, hostMAC)
	r.check(os.WriteFile(path, text, 0o600))
	config, err := agent.LoadConfig(path)
	r.check(err)
	a, err := agent.New(config, agent.Options{})
	r.check(err)
	r.background(a.Run)
	session := netip.MustParseAddrPort(a.Addresses().BGP)
	r.announce(session)
	testbed.WaitFor(r, "the routes", func() bool { return a.Summary().Routes == 7 && a.Summary().Settled })

	site, err := egress.Parse("site.yaml", fmt.Appendf(nil, `asn: 65100
router-id: 10.255.0.9
listen: {bmp: "127.0.0.1:0", sflow: "127.0.0.1:0", ipfix: "", http: "127.0.0.1:0"}
cycle: 200ms
hold: 1h
alternates: {dscp: [%d, %d]}
performance: {min-flows: 3}
routers:
  - name: edge
    address: 127.0.0.1
    port: %d
    api: %q
    interfaces:
      - {name: best, type: transit, capacity: 10G, next-hops: ["fd00::2"]}
      - {name: slow, type: transit, capacity: 10G, next-hops: ["fd00::3"]}
      - {name: lossy, type: transit, capacity: 10G, next-hops: ["fd00::4"]}
`, slowDSCP, lossyDSCP, session.Port(), a.Addresses().API))
	r.check(err)
	r.controller, err = egress.New(site, egress.Options{})
	r.check(err)
	r.background(r.controller.Run)
	at := r.controller.Addresses()
	r.check(os.WriteFile(path, fmt.Appendf(text, "bmp: [{address: %q}]\nsflow: {collectors: [%q], rate: 1, counter-interval: 50ms}\n", at.BMP, at.SFlow), 0o600))
	r.check(a.Reload())
	r.api, err = agentapi.Dial(r.Context(), a.Addresses().API, nil)
	r.check(err)
	r.Cleanup(func() { r.api.Close() })
}

func (r *rig) announce(to netip.AddrPort) {
	peer, err := bgp.Dial(r.Context(), bgp.ClientConfig{
		Remote: to, Local: netip.MustParseAddr("127.0.1.1"), ASN: 65001, RouterID: netip.MustParseAddr("10.255.0.2"), AddPath: bgp.AddPathSend,
	})
	r.check(err)
	for port := bestPort; port <= lossyPort; port++ {
		set := attr.Set{NextHop: netip.MustParseAddr(fmt.Sprint("fd00::", port)), Path: attr.Sequence(slices.Repeat([]attr.ASN{65001}, port)...)}
		for _, prefix := range []string{"198.51.100.0/24", "2001:db8:2::/48"} {
			r.check(peer.Announce(&set, attr.NLRI{Prefix: netip.MustParsePrefix(prefix), PathID: uint32(port)}))
		}
	}
}

func (r *rig) background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		r.check(<-done)
	})
	r.Cleanup(stop)
	return stop
}
