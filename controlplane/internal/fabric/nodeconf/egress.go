package nodeconf

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// EgressPeer is what a switch calls its egress controller.
const EgressPeer = "(egress)"

// EgressMargin is how far below the threshold the controller aims. A window of
// a second measures less well than one of half a minute.
const EgressMargin = 0.05

func (w *Writer) egressPeer(id topology.NodeID, peers *list) {
	if w.Egress != nil && w.Egress.Router == id {
		peers.addf("name: %q, address: 127.0.0.1, asn: %d, passive: true, add-path: receive", EgressPeer, w.Nodes[id].ASN)
	}
}

// EgressExports returns the keys that have the switch tell the controller of every route and every packet.
func (w *Writer) EgressExports(bmp, sflow string) string {
	return fmt.Sprintf("bmp: [{address: %q, policy: post}]\nsflow: {collectors: [%q], rate: 1, counter-interval: %s}\n", bmp, sflow, w.Egress.Cycle/5)
}

// EgressFile returns the controller's file. A bit that it measures stands for so many of the scenario's.
func (w *Writer) EgressFile(session netip.AddrPort, api string, shrink float64) string {
	var exits list
	e, router := w.Egress, &w.Nodes[w.Egress.Router]
	for _, exit := range e.Exits {
		exits.addf("%s", w.egressExit(exit, shrink))
	}
	// The lab's switches prefer no kind of peer, and a prefix has one host, so there is none to split.
	return fmt.Sprintf(`asn: %d
router-id: 192.0.2.255
listen: {bmp: "127.0.0.1:0", sflow: "127.0.0.1:0", ipfix: "", http: ""}
cycle: %s
threshold: %g
margin: %g
split-above: 1T
routers:
- name: %q
  address: %s
  port: %d
  sources: [%s]
  api: %q
  interfaces:%s
`, router.ASN, e.Cycle, e.Threshold, EgressMargin, router.Name, session.Addr(), session.Port(), router.RouterID, api, &exits)
}

func (w *Writer) egressExit(exit scenario.Exit, shrink float64) string {
	l := &w.Links[exit.Link]
	far := l.Far(w.Egress.Router)
	hops := slices.DeleteFunc([]netip.Addr{far.IPv4, far.IPv6}, func(a netip.Addr) bool { return !a.IsValid() })
	list, _ := json.Marshal(hops) // addresses always can be
	return fmt.Sprintf("name: %q, type: private, local-pref: 100, capacity: %.3fbps, next-hops: %s", w.PeerName(exit.Link, l.Side(far.Node)), exit.Capacity.Bits()/shrink, list)
}
