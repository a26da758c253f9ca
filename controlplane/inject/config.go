package inject

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	usualASN            = 65100
	firstWidePrivateASN = 4_200_000_000 // RFC 6996
	// With more next hops than this, several share a neighbour.
	maxPorts = 250
)

// AgentConfig returns a configuration for an agent on this machine with a peer
// for each recorded one, and a neighbour for each recorded next hop.
func (r *Recording) AgentConfig() string {
	asn := uint32(usualASN)
	for r.privateASNs[asn] {
		asn = max(asn+1, firstWidePrivateASN)
	}
	var b strings.Builder
	fmt.Fprintf(&b, `# An agent for "headgate inject" with %q.
name: replay
asn: %d
router-id: 10.255.0.1
listen: {bgp: "127.0.0.1:1179", api: "127.0.0.1:9339", http: "127.0.0.1:9100"}
target: {address: "127.0.0.1:9559", device-id: 1, profile: bmv2}
budget: {groups: 64, members: 1024, group-size: 64}
`, filepath.Base(r.path), asn)

	// Benchmarking addresses (RFC 2544, RFC 5180) hide no route of a real table.
	var ports, neighbors strings.Builder
	hops := nextHops(r.peers)
	for i, hop := range hops[:min(len(hops), maxPorts)] {
		port := i + 1
		own, neighbor := fmt.Sprintf("198.18.%d.1/24", port), fmt.Sprintf("198.18.%d.2", port)
		if hop.family == attr.IPv6 {
			own, neighbor = fmt.Sprintf("2001:2:0:%d::1/64", port), fmt.Sprintf("2001:2:0:%d::2", port)
		}
		fmt.Fprintf(&ports, "  - {id: %d, mac: \"02:00:00:00:01:%02x\", addresses: [%q]}\n", port, port, own)
		fmt.Fprintf(&neighbors, "  - {address: %q, mac: \"02:00:00:00:02:%02x\"} # for %s\n", neighbor, port, hop.address)
	}
	fmt.Fprintf(&b, "ports:\n%sneighbors:\n%speers:\n", &ports, &neighbors)

	for i, p := range r.peers {
		peerASN := p.ASN
		if peerASN == uint32(attr.ASTrans) || peerASN == 0 {
			peerASN = usualASN - 1 // the recording hides the real one
		}
		fmt.Fprintf(&b, "  - {name: mrt%d, address: 127.0.%d.%d, asn: %d, passive: true", i+1, i/250, i%250+1, peerASN)
		if p.addPath {
			b.WriteString(", add-path: receive")
		}
		fmt.Fprintf(&b, "} # for %s\n", p.Address)
	}
	return b.String()
}
