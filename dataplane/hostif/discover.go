package hostif

import (
	"context"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

// A port that has found its peer advertises itself only every so many ticks.
const (
	searchingTicks = 2
	foundTicks     = 12
)

// discover makes unnumbered links known to both ends. FRR learns our address
// from a router advertisement, and sends its own; BIRD does neither, but its
// kernel answers an echo request to all nodes.
func (h *Host) discover(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for ticks := 0; ; ticks++ {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, p := range h.layout.Load().ports {
			if !p.Discover || ticks%searchingTicks != 0 {
				continue
			}
			up, found := h.searchState(p.ID)
			if up && (!found || ticks%foundTicks == 0) && p.Advertise == nil {
				// With a lifetime of 0 it makes us nobody's default router (RFC 4861 section 4.2).
				h.tellAllNodes(p, layers.ICMPv6TypeRouterAdvertisement, &layers.ICMPv6RouterAdvertisement{
					Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptSourceAddress, Data: p.MAC[:]}},
				})
			}
			if up && !found {
				h.tellAllNodes(p, layers.ICMPv6TypeEchoRequest, &layers.ICMPv6Echo{SeqNumber: uint16(ticks)})
			}
		}
	}
}

func (h *Host) searchState(id fib.Port) (up, found bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	zone := Name(id)
	for a := range h.alive {
		found = found || a.Zone() == zone
	}
	return !h.down[id], found
}

func (h *Host) tellAllNodes(p *port, kind uint8, body gopacket.SerializableLayer) {
	h.send(p.ID, frameFor(fib.NextHop{MAC: allNodesMAC}, p.MAC, icmpv6(p.linkLocal, allNodes, layers.CreateICMPv6TypeCode(kind, 0), body)))
}
