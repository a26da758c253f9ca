//go:build linux && interop

package released

import (
	"net"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/manual"
)

// Nothing answers on the port, so only the file can tell of the neighbour.
func TestAgentOpensItsLearnedNeighbors(t *testing.T) {
	const learned = `{"/neighbors/neighbor[address=10.0.1.2]": {"mac": "02:00:00:00:02:01", "port": 1, "learned": true, "resolved": true}}`
	start := func() (*testbed.Embedded, tree, func() string) {
		target := testbed.StartEmbedded(t, softswitch.Config{})
		s := newSite(t, "host", map[string]string{"TARGET": target.Address()})
		stop := s.start("agent --config agent.yaml")
		return target, s.dial(s.values["API"]), stop
	}
	err := manual.Isolate(t, func() {
		if toFreeze("host", "state") {
			target, api, stop := start()
			api.await(func() error {
				target.Send(testbed.Frame{Port: 1, Data: arpReply(api.site)})
				return includes("", api.get("/neighbors/neighbor"), api.decode(learned))
			})
			stop()
			api.keepState()
		}
		_, api, _ := start()
		api.shows(learned)
	})
	if err != nil {
		t.Fatal(err)
	}
}

func arpReply(s *site) []byte {
	from, to, buffer := net.HardwareAddr{2, 0, 0, 0, 2, 1}, net.HardwareAddr{2, 0, 0, 0, 1, 1}, gopacket.NewSerializeBuffer()
	s.check(gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: from, DstMAC: to, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPReply,
			SourceHwAddress: from, SourceProtAddress: []byte{10, 0, 1, 2}, DstHwAddress: to, DstProtAddress: []byte{10, 0, 1, 1},
		}))
	return buffer.Bytes()
}
