// Package netroute follows routes that are told in netlink messages: by FRR's zebra over FPM, or by
// the kernel. It has no socket or clock.
package netroute

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
)

// The numbers of linux/rtnetlink.h and its kin, which are the same on every system that reads FPM.
const (
	headerLen, routeLen, objectLen, legLen = 16, 12, 8, 8

	newRoute, deleteRoute, newNeighbor, deleteNeighbor, newObject, deleteObject = 24, 25, 28, 29, 104, 105

	familyIPv4, familyIPv6, familyMPLS = 2, 10, 28

	typeUnicast, typeBlackhole, typeProhibit = 1, 6, 8

	routeDst, routeInterface, routeGateway, routePriority, routeMultipath, routeTable = 1, 4, 5, 6, 9, 15
	routeVia, routeEncapType, routeEncap, routeObject                                 = 18, 21, 22, 30

	objectID, objectGroup, objectBlackhole, objectInterface, objectGateway, objectEncapType, objectEncap = 1, 2, 4, 5, 6, 7, 8

	encapMPLS, encapSegments, encapLocalSegment, encapVXLAN = 1, 5, 7, 100

	protocolKernel = 2
	flagReplace    = 0x100
	legIsDead      = 1
	routeIsCloned  = 0x200
	implicitNull   = 3

	// MainTable is that of the default VRF.
	MainTable = 254
)

var order = binary.NativeEndian

// Hop is one of a route's next hops. It may lack a gateway.
type Hop struct {
	Gateway   netip.Addr
	Interface uint32
	Weight    uint32
	Label     fib.Label
}

// Cause is why a route is not in the switch.
type Cause string

// The causes.
const (
	OtherVRF    Cause = "another VRF"
	EVPN        Cause = "EVPN"
	SRv6        Cause = "SRv6"
	LabelRoute  Cause = "a route for a label"
	LabelStack  Cause = "more than one label"
	Tunnel      Cause = "a tunnel"
	OtherKind   Cause = "another kind of route"
	NoObject    Cause = "an unknown next-hop object"
	NoNeighbor  Cause = "no next hop is a neighbour"
	NotForHere  Cause = "the switch cannot take it"
	TooManyHops Cause = "more than 1,024 next hops"
)

const maxHops = 1024

// nextHops is where a route or a next-hop object leads.
type nextHops struct {
	hops  []Hop
	drop  bool
	cause Cause
}

// attributes are by their type. Those of later kernels are passed over.
type attributes [routeObject + 1][]byte

func align(n int) int { return (n + 3) &^ 3 }

func (a *attributes) read(data []byte) error {
	for len(data) >= 4 {
		n, kind := int(order.Uint16(data)), int(order.Uint16(data[2:])&0x3fff)
		if n < 4 || n > len(data) {
			return fmt.Errorf("attribute %d has a length of %d, where %d bytes are left", kind, n, len(data))
		}
		if kind < len(a) {
			a[kind] = data[4:n:n]
		}
		data = data[min(len(data), align(n)):]
	}
	return nil
}

func (a *attributes) checkNumbers(kinds ...int) error {
	for _, kind := range kinds {
		if a[kind] != nil && len(a[kind]) != 4 {
			return fmt.Errorf("attribute %d has %d bytes, and not 4", kind, len(a[kind]))
		}
	}
	return nil
}

func (a *attributes) number(kind int) uint32 {
	if len(a[kind]) != 4 {
		return 0
	}
	return order.Uint32(a[kind])
}

// add takes one next hop.
func (n *nextHops) add(h Hop, gateway, encapType, encap []byte) error {
	var ok bool
	if h.Gateway, ok = netip.AddrFromSlice(gateway); !ok && gateway != nil {
		return fmt.Errorf("a gateway has %d bytes", len(gateway))
	}
	if h.Gateway = h.Gateway.Unmap(); h.Gateway.IsUnspecified() {
		h.Gateway = netip.Addr{}
	}
	var inner attributes
	switch {
	case encapType == nil && encap == nil:
	case len(encapType) < 2:
		return errors.New("an encapsulation has no type")
	case order.Uint16(encapType) == encapVXLAN:
		n.cause = EVPN
	case order.Uint16(encapType) == encapSegments || order.Uint16(encapType) == encapLocalSegment:
		n.cause = SRv6
	case order.Uint16(encapType) != encapMPLS:
		n.cause = Tunnel
	case inner.read(encap) != nil || len(inner[1]) == 0 || len(inner[1])%4 != 0:
		return errors.New("a stack of labels is damaged")
	case len(inner[1]) > 4:
		n.cause = LabelStack
	default:
		// An explicit null may be left off, as an implicit one is.
		if label := fib.Label(binary.BigEndian.Uint32(inner[1]) >> 12); label > implicitNull {
			h.Label = label
		}
	}
	if n.hops = append(n.hops, h); len(n.hops) > maxHops {
		n.cause = TooManyHops
	}
	return nil
}

func (n *nextHops) addLeg(h Hop, a *attributes) error {
	gateway := a[routeGateway]
	if via := a[routeVia]; via != nil {
		gateway = via[min(2, len(via)):] // after its family
	}
	return n.add(h, gateway, a[routeEncapType], a[routeEncap])
}

func (n *nextHops) addLegs(data []byte) error {
	for len(data) > 0 {
		if len(data) < legLen || order.Uint16(data) < legLen || int(order.Uint16(data)) > len(data) {
			return errors.New("a next hop of a multipath route is cut short")
		}
		var a attributes
		length := int(order.Uint16(data))
		err := a.read(data[legLen:length])
		if err == nil && data[2]&legIsDead == 0 {
			err = n.addLeg(Hop{Interface: order.Uint32(data[4:]), Weight: uint32(data[3]) + 1}, &a)
		}
		if err != nil {
			return err
		}
		data = data[min(len(data), align(length)):]
	}
	return nil
}

// routeMessage adds, replaces or deletes a route.
type routeMessage struct {
	nextHops
	prefix                  netip.Prefix
	table, priority, object uint32
	protocol                uint8
	// connected routes are the agent's own to make.
	connected bool
}

// read keeps the memory of the hops.
func (m *routeMessage) read(data []byte) error {
	var a attributes
	if len(data) < routeLen {
		return errors.New("a route is cut short")
	}
	if err := errors.Join(a.read(data[routeLen:]), a.checkNumbers(routeInterface, routePriority, routeTable, routeObject)); err != nil {
		return err
	}
	family, bits, kind := data[0], int(data[1]), data[7]
	*m = routeMessage{nextHops: nextHops{hops: m.hops[:0]}, table: uint32(data[4]), priority: a.number(routePriority), object: a.number(routeObject), protocol: data[5]}
	if a[routeTable] != nil {
		m.table = a.number(routeTable)
	}
	var address netip.Addr
	switch family {
	case familyIPv4:
		address = netip.IPv4Unspecified()
	case familyIPv6:
		address = netip.IPv6Unspecified()
	case familyMPLS:
		m.cause = LabelRoute
		return nil
	default:
		m.cause = OtherKind
		return nil
	}
	if dst := a[routeDst]; bits > address.BitLen() || (dst != nil || bits > 0) && 8*len(dst) != address.BitLen() {
		return fmt.Errorf("a prefix has a length of %d and %d bytes", bits, len(dst))
	} else if dst != nil {
		address, _ = netip.AddrFromSlice(dst)
	}
	switch m.prefix = netip.PrefixFrom(address, bits).Masked(); {
	case m.protocol == protocolKernel && a[routeGateway] == nil && a[routeVia] == nil && a[routeMultipath] == nil && m.object == 0 && kind < typeBlackhole,
		order.Uint32(data[8:])&routeIsCloned != 0, address.IsLinkLocalUnicast() && address.Is6():
		m.connected = true
	case data[2] != 0 || data[3] != 0:
		// It is for some sources or some traffic only, and no version of the prefix's route.
		m.prefix, m.cause = netip.Prefix{}, OtherKind
	case kind >= typeBlackhole && kind <= typeProhibit:
		m.drop, m.object = true, 0
	case kind > typeUnicast:
		m.cause, m.object = OtherKind, 0
	case m.object != 0:
	case a[routeMultipath] != nil:
		return m.addLegs(a[routeMultipath])
	default:
		return m.addLeg(Hop{Interface: a.number(routeInterface), Weight: 1}, &a)
	}
	return nil
}

// object is a next hop, or a group of them.
type object struct {
	nextHops
	members []member
}

type member struct{ id, weight uint32 }

func readObject(data []byte) (id uint32, o object, err error) {
	var a attributes
	if len(data) < objectLen {
		return 0, o, errors.New("a next-hop object is cut short")
	}
	if err := errors.Join(a.read(data[objectLen:]), a.checkNumbers(objectID, objectInterface)); err != nil {
		return 0, o, err
	}
	const memberLen = 8
	switch id = a.number(objectID); {
	case id == 0 || len(a[objectGroup])%memberLen != 0:
		err = errors.New("a next-hop object has no id, or a damaged group")
	case a[objectGroup] != nil:
		for g := a[objectGroup]; len(g) > 0; g = g[memberLen:] {
			o.members = append(o.members, member{order.Uint32(g), uint32(g[5])<<8 + uint32(g[4]) + 1})
		}
	case a[objectBlackhole] != nil:
		o.drop = true
	default:
		err = o.add(Hop{Interface: a.number(objectInterface), Weight: 1}, a[objectGateway], a[objectEncapType], a[objectEncap])
	}
	return id, o, err
}
