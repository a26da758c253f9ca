package bmv2tests

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func TestAProbeHasTheFateOfItsFlow(t *testing.T) {
	target := testbed.Start(t, softswitch.Config{})
	d := drive(t, target, planeConfig(target))
	d.want([]int{1, 3, 2})
	ports := map[fib.Port]bool{}
	for n := range 60 {
		frame := flow(n, 1)
		packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.Default)
		ip, udp := packet.NetworkLayer().NetworkFlow(), packet.TransportLayer().TransportFlow()
		fate, err := d.Probe(t.Context(), fib.Flow{
			Source: netip.MustParseAddr(ip.Src().String()), Destination: netip.MustParseAddr(ip.Dst().String()), Protocol: uint8(layers.IPProtocolUDP),
			SourcePort: binary.BigEndian.Uint16(udp.Src().Raw()), DestinationPort: binary.BigEndian.Uint16(udp.Dst().Raw()),
		})
		must(t, err)
		if out := d.Exchange(frame); len(out) != 1 || out[0].Port != fate.Port || fib.MAC(out[0].Data) != fate.MAC {
			t.Fatalf("flow %d: the probe says %+v, and the packet left as %v", n, fate, out)
		}
		ports[fate.Port] = true
	}
	if len(ports) != 3 {
		t.Errorf("the flows used the ports %v", ports)
	}

	lost := datagram{src: "192.0.2.1", dst: "198.18.0.1", ttl: 64}
	fate, err := d.Probe(t.Context(), fib.Flow{Source: netip.MustParseAddr(lost.src), Destination: netip.MustParseAddr(lost.dst)})
	must(t, err)
	d.Exchange(lost.arriving(1))
	drops, err := d.Drops(t.Context())
	must(t, err)
	if i := slices.IndexFunc(drops, func(d fib.Drops) bool { return d.Reason == fate.Reason }); fate.Reason != "no-route" || drops[i].Packets != 1 {
		t.Errorf("the probe says %+v, and only the packet should count in %+v", fate, drops)
	}
}
