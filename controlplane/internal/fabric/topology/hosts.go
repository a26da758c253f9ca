package topology

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Where the hosts are real, these are every switch's addresses on [HostPort].
// The first is in the last /30 of the links' range, which no link reaches.
var (
	GatewayIPv4 = netip.MustParsePrefix("100.127.255.254/30")
	GatewayIPv6 = netip.MustParsePrefix("fe80::1/64")
)

// The packets of a measurement go to the discard port (RFC 863). Their payload
// has room for a number and its complement, and ends with a mark. It is so long
// that no frame is padded after it.
const (
	HostUDPPort  = 9
	ProbeMark    = "hgfl"
	ProbePayload = "\x00\x00\x00\x00\xff\xff\xff\xff\x00\x00\x00\x00\x00\x00" + ProbeMark
)

// Wire is the name of the Linux interface that a port is on, where there is one.
func Wire(port fib.Port) string { return fmt.Sprint("port", port) }

// WireOf is [Wire], or the name that FRR's own file has for a port.
func (t *Topology) WireOf(id NodeID, port fib.Port) string {
	if n := &t.Nodes[id]; n.Own != nil && !n.HasPipeline() {
		if i := slices.IndexFunc(n.Own.Ports, func(p Interface) bool { return p.Port == port }); i >= 0 {
			return n.Own.Ports[i].Name
		}
	}
	return Wire(port)
}
