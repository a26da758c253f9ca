package hostif

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

// Advertisement is what a port tells its hosts of itself as a router (RFC 4861, section 6.2).
type Advertisement struct {
	Interval time.Duration
	// Managed sends hosts to DHCPv6 for their addresses, which they otherwise make from each /64. Other does so for the rest.
	Managed, Other bool
}

const (
	// A port that has just come up, or been asked, advertises itself within this.
	advertisePause = 500 * time.Millisecond
	// routerLifetime outlasts a restart of the agent, whatever the interval.
	routerLifetime                   = 1800
	validLifetime, preferredLifetime = 30 * 86400, 7 * 86400
)

func (h *Host) advertise(ctx context.Context) {
	last := map[fib.Port]time.Time{}
	for wait.For(ctx, advertisePause) {
		for id, p := range h.layout.Load().ports {
			if p.Advertise == nil {
				continue
			}
			up, _ := h.searchState(id)
			if up && (p.solicited.Swap(false) || time.Since(last[id]) >= p.Advertise.Interval) {
				last[id] = time.Now()
				h.tellAllNodes(p, layers.ICMPv6TypeRouterAdvertisement, p.advertisement())
			}
			if !up || h.mute.Load() {
				delete(last, id)
			}
		}
	}
}

func (p *port) advertisement() *layers.ICMPv6RouterAdvertisement {
	const managed, other, onLink, autonomous = 0x80, 0x40, 0x80, 0x40
	ra := &layers.ICMPv6RouterAdvertisement{HopLimit: 64, RouterLifetime: routerLifetime, Options: layers.ICMPv6Options{
		{Type: layers.ICMPv6OptSourceAddress, Data: p.MAC[:]},
		{Type: layers.ICMPv6OptMTU, Data: binary.BigEndian.AppendUint32(make([]byte, 2), uint32(p.MTU))},
	}}
	if p.Advertise.Managed {
		ra.Flags |= managed
	}
	if p.Advertise.Other {
		ra.Flags |= other
	}
	for _, own := range p.Addresses {
		if !own.Addr().Is6() || !routable(own.Addr()) {
			continue
		}
		info := []byte{byte(own.Bits()), onLink}
		if own.Bits() == 64 && !p.Advertise.Managed {
			info[1] |= autonomous
		}
		for _, word := range []uint32{validLifetime, preferredLifetime, 0} {
			info = binary.BigEndian.AppendUint32(info, word)
		}
		ra.Options = append(ra.Options, layers.ICMPv6Option{Type: layers.ICMPv6OptPrefixInfo, Data: append(info, own.Masked().Addr().AsSlice()...)})
	}
	return ra
}
