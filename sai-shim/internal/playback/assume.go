package playback

import (
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

func (v *view) warnAssumed(t sai.Type, how string) {
	v.warn(t.A() + " is used that was created before the recording starts; " + how)
}

// assume makes a stand-in for an object that a rotated file names and does not create.
func (v *view) assume(t sai.Type, recorded sai.ID) sai.ID {
	var id sai.ID
	switch t {
	case sai.TypeGroup:
		id = v.inventGroup(recorded)
	case sai.TypeInterface:
		v.warnAssumed(t, "it is given a port of its own")
		id = v.inventInterface(recorded)
	case sai.TypeNextHop:
		v.warnAssumed(t, "it is given a made-up MAC")
		id = v.inventNextHop(recorded)
	default:
		return 0
	}
	v.ledger[sai.Key{Type: t, ID: recorded}] = object{id: id, origin: assumed, played: id != 0}
	return id
}

func (v *view) invent(k sai.Key, attrs ...sai.Attribute) sai.ID {
	c := sai.Call{Op: sai.Create, Key: k, Attrs: attrs}
	if !v.do(&c) {
		return 0
	}
	return c.Key.ID
}

func (v *view) inventInterface(over sai.ID) sai.ID {
	id := v.invent(sai.Key{Type: sai.TypeInterface}, sai.With(sai.InterfaceRouter, v.objects.Router()), sai.With(sai.InterfaceType, sai.Bundle))
	v.lay(id, over)
	return id
}

func (v *view) inventGroup(recorded sai.ID) sai.ID {
	id := v.invent(sai.Key{Type: sai.TypeGroup}, sai.With(sai.GroupType, sai.ECMP))
	if !v.FillGroups {
		v.warnAssumed(sai.TypeGroup, "it has only the members that are added later")
		return id
	}
	v.warnAssumed(sai.TypeGroup, "it is given two made-up members, so the members needed are understated")
	// No recorded id counts as high as these bits, which still reach the MAC.
	for _, mark := range []sai.ID{1 << 38, 1 << 39} {
		v.invent(sai.Key{Type: sai.TypeMember}, sai.With(sai.MemberGroup, id), sai.With(sai.MemberNextHop, v.inventNextHop(recorded|mark)))
	}
	return id
}

// elsewhere is the recording's id, as it were, of the port of all assumed next hops.
const elsewhere sai.ID = 1<<64 - 1

// inventNextHop keeps assumed next hops apart by their MACs, so that their groups cost what they did.
func (v *view) inventNextHop(recorded sai.ID) sai.ID {
	if v.farInterface == 0 {
		v.farInterface = v.inventInterface(elsewhere)
	}
	// A link-local neighbour has no host route.
	raw := [16]byte{0xfe, 0x80}
	binary.BigEndian.PutUint64(raw[8:], uint64(recorded))
	addr, mac := netip.AddrFrom16(raw), fib.MAC(raw[10:])
	mac[0] = 2
	v.invent(sai.Key{Type: sai.TypeNeighbor, ID: v.farInterface, Prefix: netip.PrefixFrom(addr, addr.BitLen())},
		sai.Attribute{ID: sai.NeighborMAC, Value: sai.Value{MAC: mac}})
	return v.invent(sai.Key{Type: sai.TypeNextHop}, sai.With(sai.NextHopType, sai.IP), sai.With(sai.NextHopInterface, v.farInterface),
		sai.Attribute{ID: sai.NextHopIP, Value: sai.Value{IP: addr}})
}
