//go:build interop && linux

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
)

const twoHosts = `host-interfaces: {addresses: [10.255.0.1, "fd00:ff::1"], neighbor-refresh: 1s}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", link: wire1, addresses: [10.0.1.1/24, "fd00:1::1/64"]}
  - {id: 2, mac: "02:00:00:00:01:02", link: wire2, addresses: [10.0.2.1/24, "fd00:2::1/64"], mtu: 1400}
`

func TestHostsAreLearnedAndFollowed(t *testing.T) {
	if elsewhere(t) {
		return
	}
	b := newInBand(t, twoHosts)
	b.start()
	near, far := b.host(1), b.host(2)
	if link := string(ip(t, "link show hg2")); !strings.Contains(link, "mtu 1400") || !strings.Contains(link, "02:00:00:00:01:02") {
		t.Errorf("the TAP is %s", link)
	}
	// The far host has not spoken, and even the first packet reaches it.
	for address, bits := range map[string]string{"10.0.2.2": "/32", "fd00:2::2": "/128"} {
		wantOutput(t, near, "ping -c 1 -W 10 "+address, "ttl=63")
		await(t, "the host route", "2:1", func() string {
			return b.forwards(address + bits)
		})
		wantOutput(t, near, "ping -c 1 -W 10 -t 1 "+address, "exceeded")
	}
	for _, address := range []string{"10.0.1.1", "fd00:2::1", "10.255.0.1", "fd00:ff::1"} {
		wantOutput(t, near, "ping -c 1 -W 10 "+address, "1 received")
	}

	// Neither a flush of the kernel's table nor a restart costs a packet or a write.
	await(t, "the way back", "1:1 1:1", func() string { return b.forwards("10.0.1.2/32") + " " + b.forwards("fd00:1::2/128") })
	writes, finish4, finish6 := b.writes(), stream(t, near, far, "10.0.2.2"), stream(t, near, far, "fd00:2::2")
	ip(t, "neighbour flush dev hg2")
	await(t, "the kernel to ask again", "true", func() string { return fmt.Sprint(strings.Contains(string(ip(t, "neighbour show 10.0.2.2")), "lladdr")) })
	b.stop()
	if rules := string(ip(t, "rule")); strings.Contains(rules, "179") || exec.Command("ip", "link", "show", "hg1").Run() == nil {
		t.Errorf("a stopped agent left its interfaces, or these rules:\n%s", rules)
	}
	b.start()
	finish4()
	finish6()
	if b.writes() != writes {
		t.Errorf("the switch was written to %d times", b.writes()-writes)
	}

	// The host changes its MAC and drops its IPv6 address, and tells nobody.
	change(t, far, "link set eth0 address 02:00:00:00:02:99")
	change(t, far, "address delete fd00:2::2/64 dev eth0")
	wantOutput(t, near, "ping -c 1 -W 10 10.0.2.77", "Host Unreachable")
	await(t, "the new MAC", "02:00:00:00:02:99", func() string { return b.neighbor("10.0.2.2") })
	await(t, "the lost host", "none", func() string { return b.neighbor("fd00:2::2") + b.forwards("fd00:2::2/128") })
	// With -w, ping goes on asking until the switch has been written to.
	wantOutput(t, near, "ping -c 1 -i 0.2 -w 30 10.0.2.2", "1 received")

	must(t, b.reload("10.0.2.1/24", "10.0.9.1/24"))
	await(t, "the old subnet's host to go", "none", func() string { return b.neighbor("10.0.2.2") })
	wantOutput(t, near, "ping -c 1 -i 0.2 -w 30 10.0.9.1", "1 received")
}

const unnumberedFRR = `frr defaults datacenter
router bgp 65001
 bgp router-id 10.255.1.1
 bgp graceful-restart
 neighbor eth0 interface v6only remote-as 65100
 neighbor eth0 timers connect 1
 address-family ipv4 unicast
  redistribute connected
 address-family ipv6 unicast
  redistribute connected
  neighbor eth0 activate
`

// BIRD is told our address, and sends no router advertisements.
const linkLocalBIRD = `router id 10.255.1.2;
protocol device { scan time 1; }
protocol direct { ipv4; ipv6; interface "lo"; }
protocol kernel { ipv4 { export where source = RTS_BGP; }; }
protocol kernel { ipv6 { export where source = RTS_BGP; }; }
protocol bgp {
	local as 65002;
	neighbor fe80::ff:fe00:102%eth0 as 65100;
	passive;
	password "sesame";
	graceful restart on;
	error wait time 1, 2;
	ipv4 { import all; export all; extended next hop; };
	ipv6 { import all; export all; };
}
`

func TestUnnumberedPeers(t *testing.T) {
	if elsewhere(t) {
		return
	}
	b := newInBand(t, `host-interfaces: {addresses: [10.255.0.1, "fd00:ff::1"]}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", link: wire1}
  - {id: 2, mac: "02:00:00:00:01:02", link: wire2}
peers:
  - {on-port: 1, asn: 65001}
  - {on-port: 2, asn: 65002, password: sesame}
originate: [{prefix: 10.255.0.1/32}, {prefix: "fd00:ff::1/128"}]
`)
	frr, bird := b.far[1], b.far[2]
	must(t, frr.AddAddresses("lo", netip.MustParsePrefix("100.1.0.1/32"), netip.MustParsePrefix("2001:db8:1::1/128")))
	must(t, bird.AddAddresses("lo", netip.MustParsePrefix("100.2.0.1/32"), netip.MustParsePrefix("2001:db8:2::1/128")))
	// With a global address on the link FRR sends that as its next hop, and we cannot reach it.
	must(t, frr.AddAddresses("eth0", netip.MustParsePrefix("2001:db8:99::1/64")))
	first, err := daemon.StartFRR(t.Context(), frr, filepath.Join(b.dir, "frr"), unnumberedFRR, nil)
	must(t, err)
	t.Cleanup(first.Stop)
	second, err := daemon.StartBIRD(t.Context(), bird, filepath.Join(b.dir, "bird"), linkLocalBIRD, nil)
	must(t, err)
	t.Cleanup(second.Stop)
	b.start()
	await(t, "the sessions", "established/0 established/0", b.sessions)
	reaches := func(in *namespace.Namespace, from, to string) {
		t.Helper()
		await(t, "a ping to "+to, "true", func() string {
			return fmt.Sprint(strings.Contains(run(t, in, "ping -c 1 -W 1 -I "+from+" "+to), "1 received"))
		})
	}
	reaches(frr, "100.1.0.1", "100.2.0.1")
	reaches(bird, "2001:db8:2::1", "2001:db8:1::1")
	// The switch's own answers, and its own packets, go to addresses that the kernel has no route to.
	reaches(frr, "100.1.0.1", "10.255.0.1")
	reaches(bird, "2001:db8:2::1", "fd00:ff::1")
	for _, to := range []string{"100.2.0.1", "2001:db8:1::1"} {
		must(t, exec.Command("ping", "-c", "1", "-W", "10", to).Run())
	}

	finish4, finish6 := stream(t, frr, bird, "100.2.0.1"), stream(t, bird, frr, "2001:db8:1::1")
	b.stop()
	b.start()
	await(t, "the sessions after a restart", "established/0 established/0", b.sessions)
	await(t, "the end of the restart", "true", func() string {
		peers := b.peers()
		return fmt.Sprint(peers[0].Advertised > 0 && peers[1].Advertised > 0 && !peers[0].Sending && !peers[1].Sending)
	})
	finish4()
	finish6()

	// The hold time is 90 s, so only the carrier can end the session this soon.
	must(t, bird.SetUp("eth0", false))
	await(t, "the port's session to end", "established/0 down/1", b.sessions)
	await(t, "its route to go", "", func() string { return b.forwards("100.2.0.1/32") })
	if link := string(ip(t, "link show hg2")); strings.Contains(link, "LOWER_UP") {
		t.Errorf("the TAP is %s", link)
	}
	must(t, bird.SetUp("eth0", true))
	await(t, "its route to return", "2:1", func() string { return b.forwards("100.2.0.1/32") })
}

func TestAFloodDoesNotEndASession(t *testing.T) {
	if elsewhere(t) {
		return
	}
	b := newInBand(t, twoHosts+`punt-rates: {arp: 50, local: 50, ttl: 50, bgp: 200}
peers: [{address: 10.0.1.2, asn: 65001, passive: true, hold-time: 3}]
`)
	b.start()
	peer := b.host(1)
	b.host(2)
	// The next hop is a third party that has never spoken.
	must(t, peer.AddAddresses("eth0", netip.MustParsePrefix("10.0.1.3/24")))
	var client *bgp.Client
	must(t, peer.Do(func() (err error) {
		client, err = bgp.Dial(t.Context(), bgp.ClientConfig{Remote: netip.MustParseAddrPort("10.0.1.1:179"), ASN: 65001, RouterID: netip.MustParseAddr("10.255.1.1")})
		return err
	}))
	t.Cleanup(client.Abort)
	announce := func(prefix, nextHop string) {
		must(t, client.Announce(&attr.Set{NextHop: netip.MustParseAddr(nextHop), Path: attr.Sequence(65001)}, attr.NLRI{Prefix: netip.MustParsePrefix(prefix)}))
		await(t, prefix, "1:1", func() string { return b.forwards(prefix) })
	}
	announce("100.1.0.0/16", "10.0.1.3")

	var flooded atomic.Int64
	var done atomic.Bool
	defer b.background(func() error {
		for frames := flood(t); !done.Load(); time.Sleep(time.Millisecond) {
			for _, frame := range frames {
				b.embedded.Inject(2, frame)
			}
			flooded.Add(1)
		}
		return nil
	}, func() { done.Store(true) })()
	// It lasts for two hold times, and long enough for the peer's ARP entry to lapse.
	began := time.Now()
	select {
	case <-client.Done():
		t.Fatalf("the session ended: %v", client.Err())
	case <-time.After(6 * time.Second):
	}
	announce("100.2.0.0/16", "10.0.1.2")
	if got := b.sessions(); got != "established/0" {
		t.Errorf("the session is %s", got)
	}
	tap, err := netlink.LinkByName("hg2")
	must(t, err)
	passed := int64(tap.Attrs().Statistics.RxPackets)
	// The kernel gets ARP, pings, and the port's quarter of BGP's rate.
	if most := int64(3 * 50 * (time.Since(began).Seconds() + 2)); passed > most || passed == 0 {
		t.Errorf("%d packets reached the kernel in %d rounds; the meters allow %d", passed, flooded.Load(), most)
	}
	if mac := b.neighbor("10.0.2.66"); mac != "none" {
		t.Errorf("a sender that never answered became a neighbour, at %s", mac)
	}
}

// flood returns one round of frames for port 2: ARP, pings, packets with no TTL left, and calls to the BGP port.
func flood(t *testing.T) (frames [][]byte) {
	source, router := net.HardwareAddr{2, 0, 0, 0, 6, 6}, fib.MAC{2, 0, 0, 0, 1, 2}
	from, own := net.IP{10, 0, 2, 66}, net.IP{10, 0, 2, 1}
	add := func(kind layers.EthernetType, parts ...gopacket.SerializableLayer) {
		buffer := gopacket.NewSerializeBuffer()
		parts = append([]gopacket.SerializableLayer{&layers.Ethernet{SrcMAC: source, DstMAC: router[:], EthernetType: kind}}, parts...)
		if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
			t.Error(err)
		}
		for range 10 {
			frames = append(frames, buffer.Bytes())
		}
	}
	header := func(protocol layers.IPProtocol, ttl uint8, to net.IP) *layers.IPv4 {
		return &layers.IPv4{Version: 4, TTL: ttl, Protocol: protocol, SrcIP: from, DstIP: to}
	}
	echo := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0)}
	add(layers.EthernetTypeARP, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
		SourceHwAddress: source, SourceProtAddress: from, DstHwAddress: make([]byte, 6), DstProtAddress: own,
	})
	add(layers.EthernetTypeIPv4, header(layers.IPProtocolICMPv4, 64, own), echo)
	add(layers.EthernetTypeIPv4, header(layers.IPProtocolICMPv4, 1, net.IP{100, 1, 0, 1}), echo)
	carrier, call := header(layers.IPProtocolTCP, 64, own), &layers.TCP{SrcPort: 4000, DstPort: 179, SYN: true}
	if err := call.SetNetworkLayerForChecksum(carrier); err != nil {
		t.Error(err)
	}
	add(layers.EthernetTypeIPv4, carrier, call)
	return frames
}
