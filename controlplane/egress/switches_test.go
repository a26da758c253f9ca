package egress

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// switches is two agents and a controller. Port 1 of each leads to a peer, and port 3 to the
// other. Port 2 of the first leads to its transit provider, and port 4 to the servers.
type switches struct {
	*testing.T
	targets    [2]*testbed.Embedded
	controller *Controller
	stop       func()
}

var served = netip.MustParsePrefix("198.51.100.0/24")

func newSwitches(t *testing.T) *switches {
	s := &switches{T: t}
	var bgpListeners [2]net.Listener
	for i := range bgpListeners {
		l, err := net.Listen("tcp", fmt.Sprintf("127.0.2.%d:0", i+1))
		if err != nil {
			t.Skipf("SKIPPED: the switches need the loopback addresses 127.0.2.x: %v", err)
		}
		bgpListeners[i] = l
	}
	port := func(i int) uint16 { return netip.MustParseAddrPort(bgpListeners[i].Addr().String()).Port() }
	config, err := Parse("site.yaml", fmt.Appendf(nil, `
asn: 64500
router-id: 192.0.2.100
listen: {bmp: "127.0.0.1:0", sflow: "127.0.0.1:0", ipfix: "", http: "127.0.0.1:0"}
cycle: 300ms
window: 1s
stale-after: 1m
priority-dscp: [46]
alternates: {dscp: [12, 24]}
performance: {enabled: true, min-flows: 1, dwell: 0s}
routers:
  - {name: pr1, address: 127.0.2.1, port: %d, local-address: 127.0.2.100, api: "127.0.0.1:1", sources: [127.0.0.1, 192.0.2.1], toward: {pr2: [10.1.3.2]},
     interfaces: [{name: pni, type: private, next-hops: [10.1.1.2]}, {name: transit, type: transit, next-hops: [10.1.2.2]}]}
  - {name: pr2, address: 127.0.2.2, port: %d, local-address: 127.0.2.100, api: "127.0.0.1:1", sources: [127.0.0.1, 192.0.2.2], toward: {pr1: [10.2.3.2]},
     interfaces: [{name: transit, type: transit, next-hops: [10.2.1.2], capacity: 1G}]}
`, port(0), port(1)))
	must(t, err)
	s.controller, err = New(config, Options{})
	must(t, err)
	for i := range s.targets {
		s.controller.routers[i].API = s.startAgent(i, bgpListeners[i])
	}
	for hop, path := range map[string]attr.Path{"10.1.1.2": attr.Sequence(64501), "10.1.2.2": attr.Sequence(64502, 64501), "10.2.1.2": attr.Sequence(64501, 1, 2)} {
		at := netip.MustParseAddr(hop).As4()
		peer, err := bgp.Dial(t.Context(), bgp.ClientConfig{
			Remote: netip.MustParseAddrPort(bgpListeners[at[1]-1].Addr().String()), Local: netip.AddrFrom4([4]byte{127, 0, 2, 10 + at[2]}),
			ASN: path.First(), RouterID: netip.AddrFrom4(at),
		})
		must(t, err)
		t.Cleanup(func() { peer.Abort(); <-peer.Done() })
		must(t, peer.Announce(&attr.Set{NextHop: netip.AddrFrom4(at), Path: path}, attr.NLRI{Prefix: served}))
	}
	s.stop = testbed.Background(t, s.controller.Run)
	return s
}

func (s *switches) startAgent(i int, listener net.Listener) (api string) {
	s.targets[i] = testbed.StartEmbedded(s, softswitch.Config{})
	at := s.controller.Addresses()
	config, err := agent.ParseConfig(s.TempDir()+"/agent.yaml", fmt.Appendf(nil, `
name: pr%d
asn: 64500
router-id: 192.0.2.%[1]d
listen: {api: 0, http: 0}
target: {address: %q}
budget: {groups: 8, members: 256, quiet: 20ms}
bmp: [{address: %q}]
sflow: {collectors: [%q], rate: 1, counter-interval: 100ms}
ports:
  - {id: 1, mac: "02:00:00:00:00:01", addresses: [10.%[1]d.1.1/24], speed: %[5]s}
  - {id: 2, mac: "02:00:00:00:00:01", addresses: [10.%[1]d.2.1/24], speed: 1G}
  - {id: 3, mac: "02:00:00:00:00:01", addresses: [10.%[1]d.3.1/24]}
  - {id: 4, mac: "02:00:00:00:00:01"}
neighbors:
  - {address: 10.%[1]d.1.2, mac: "02:00:00:00:00:02"}
  - {address: 10.%[1]d.2.2, mac: "02:00:00:00:00:02"}
  - {address: 10.%[1]d.3.2, mac: "02:00:00:00:00:01"}
peers:
  - {address: 127.0.2.11, asn: 64501, passive: true}
  - {address: 127.0.2.12, asn: 64502, passive: true}
  - {address: 127.0.2.100, asn: 64500, passive: true, add-path: receive}
`, i+1, s.targets[i].Address(), at.BMP, at.SFlow, []string{"1M", "1G"}[i]))
	must(s, err)
	a, err := agent.New(config, agent.Options{BGPListener: listener})
	must(s, err)
	testbed.Background(s.T, a.Run)
	return a.Addresses().API
}

// leave sends a frame of 1,250 bytes into a switch, and says where it leaves the site.
func (s *switches) leave(at int, dscp uint8, sourcePort int) string {
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 1}
	ip := &layers.IPv4{Version: 4, TTL: 9, TOS: dscp << 2, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 200}, DstIP: served.Addr().Next().AsSlice()}
	udp := &layers.UDP{SrcPort: layers.UDPPort(sourcePort), DstPort: 9}
	buffer := gopacket.NewSerializeBuffer()
	if err := errors.Join(udp.SetNetworkLayerForChecksum(ip), gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: layers.EthernetTypeIPv4}, ip, udp, gopacket.Payload(make([]byte, 1208)))); err != nil {
		return err.Error()
	}
	out := s.targets[at].Switch().Inject(4, buffer.Bytes())
	if len(out) == 1 && out[0].Port == 3 {
		at = 1 - at
		out = s.targets[at].Switch().Inject(3, out[0].Data)
	}
	if len(out) != 1 {
		return "nowhere"
	}
	return fmt.Sprintf("pr%d:%d", at+1, out[0].Port)
}

func (s *switches) await(what string, holds func(Status) bool) {
	s.Helper()
	if !testbed.WaitFor(s, what, func() bool { return holds(s.controller.Status()) }) {
		var text strings.Builder
		must(s, s.controller.Status().WriteText(&text))
		s.Fatal(text.String())
	}
}

// awaitExits waits until packets of each DSCP that enter the first switch leave as wanted.
func (s *switches) awaitExits(want map[uint8]string) {
	s.Helper()
	s.await(fmt.Sprint("the exits ", want), func(Status) bool {
		time.Sleep(100 * time.Millisecond) // the probes are traffic too
		return !slices.ContainsFunc(slices.Collect(maps.Keys(want)), func(dscp uint8) bool { return s.leave(0, dscp, 1) != want[dscp] })
	})
}

func TestOnOurSwitches(t *testing.T) {
	t.Parallel()
	s := newSwitches(t)
	var (
		percent atomic.Int64 // of the peering's 100 frames a second
		sender  sync.WaitGroup
	)
	t.Cleanup(sender.Wait)
	sender.Go(func() {
		for due, port := time.Now(), 0; t.Context().Err() == nil; port++ {
			due = due.Add(time.Second / time.Duration(max(percent.Load(), 20)))
			time.Sleep(time.Until(due))
			s.leave(0, 0, port)
		}
	})
	s.awaitExits(map[uint8]string{0: "pr1:1", 12: "pr1:2", 24: "pr2:1"})

	percent.Store(200)
	s.await("about half of the one address to move, and be seen to", func(st Status) bool {
		return len(st.Overrides) == 1 && math.Abs(st.Overrides[0].Fraction-0.55) < 0.1 && st.Overrides[0].Audit == auditConfirmed &&
			st.Interfaces[0].MeasuredMbps != nil && *st.Interfaces[0].MeasuredMbps < 0.95
	})
	s.await("priority traffic to stay, and the other switch to hand the prefix over", func(Status) bool {
		exits := map[string]bool{}
		for port := range 20 {
			time.Sleep(20 * time.Millisecond)
			exits["priority "+s.leave(0, 46, port)], exits["from pr2 "+s.leave(1, 0, port)] = true, true
		}
		return slices.Equal(slices.Sorted(maps.Keys(exits)), []string{"from pr2 pr1:1", "from pr2 pr1:2", "priority pr1:1"})
	})
	percent.Store(0)
	s.await("the override to go", func(st Status) bool { return len(st.Overrides) == 0 })

	report := func(ms map[egressspec.DSCP]int, times int) {
		var flows []egressspec.Flow
		for dscp, n := range ms {
			rtt := time.Duration(n) * time.Millisecond
			flows = append(flows, slices.Repeat([]egressspec.Flow{{Destination: served.Addr().Next(), DSCP: dscp, RTT: rtt, MinRTT: rtt}}, times)...)
		}
		client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		must(t, egressspec.Post(t.Context(), client, "http://"+s.controller.Addresses().HTTP, "server", flows))
	}
	report(map[egressspec.DSCP]int{0: 50, 12: 45, 24: 10}, 1)
	s.awaitExits(map[uint8]string{0: "pr2:1", 12: "pr1:2", 24: "pr1:1"})
	report(map[egressspec.DSCP]int{0: 10, 24: 12}, 3)
	s.awaitExits(map[uint8]string{0: "pr1:1", 24: "pr2:1"})

	s.stop()
	s.awaitExits(map[uint8]string{0: "pr1:1", 12: "pr1:1", 24: "pr1:1"})
}
