package wire

import (
	"encoding/binary"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Open is an OPEN with the capabilities that we know.
type Open struct {
	ASN      attr.ASN
	HoldTime time.Duration
	RouterID uint32

	Families     attr.Families
	FourOctetAS  bool
	RouteRefresh bool
	// ExtendedNextHop says that the sender takes IPv4 routes with IPv6 next hops (RFC 8950).
	ExtendedNextHop             bool
	AddPathReceive, AddPathSend attr.Families
	Restart                     attr.Restart
	Role                        attr.Role
}

const (
	bgpVersion     = 4
	restartingBit  = 0x08
	notifyBit      = 0x04
	capabilityRole = 9
	forwardingBit  = 0x80
	extendedParams = 255
)

// Marshal returns the whole message.
func (o *Open) Marshal() []byte {
	var (
		caps      []gobgp.ParameterCapabilityInterface
		addPath   []*gobgp.CapAddPathTuple
		restart   []*gobgp.CapGracefulRestartTuple
		longLived []*gobgp.CapLongLivedGracefulRestartTuple
	)
	for _, f := range o.Families.List() {
		rf := gobgp.AfiSafiToRouteFamily(afi(f), safiUnicast)
		caps = append(caps, gobgp.NewCapMultiProtocol(rf))
		var mode gobgp.BGPAddPathMode
		if o.AddPathReceive.Has(f) {
			mode |= gobgp.BGP_ADD_PATH_RECEIVE
		}
		if o.AddPathSend.Has(f) {
			mode |= gobgp.BGP_ADD_PATH_SEND
		}
		if mode != 0 {
			addPath = append(addPath, gobgp.NewCapAddPathTuple(rf, mode))
		}
		if o.Restart.Families.Has(f) {
			restart = append(restart, gobgp.NewCapGracefulRestartTuple(rf, o.Restart.Forwarding.Has(f)))
		}
		if t := o.Restart.LongLivedTime[f]; t > 0 {
			longLived = append(longLived, gobgp.NewCapLongLivedGracefulRestartTuple(rf, o.Restart.LongLivedForwarding.Has(f), uint32(t/time.Second)))
		}
	}
	offer := func(wanted bool, c gobgp.ParameterCapabilityInterface) {
		if wanted {
			caps = append(caps, c)
		}
	}
	offer(o.RouteRefresh, gobgp.NewCapRouteRefresh())
	offer(o.FourOctetAS, gobgp.NewCapFourOctetASNumber(uint32(o.ASN)))
	offer(o.ExtendedNextHop, gobgp.NewCapExtendedNexthop([]*gobgp.CapExtendedNexthopTuple{
		gobgp.NewCapExtendedNexthopTuple(gobgp.RF_IPv4_UC, gobgp.AFI_IP6),
	}))
	offer(addPath != nil, gobgp.NewCapAddPath(addPath))
	offer(o.Restart.Capable, gobgp.NewCapGracefulRestart(o.Restart.Restarting, o.Restart.Notification, uint16(o.Restart.Time/time.Second), restart))
	offer(o.Restart.LongLived, gobgp.NewCapLongLivedGracefulRestart(longLived))
	offer(o.Role != attr.NoRole, gobgp.NewCapUnknown(capabilityRole, []byte{byte(o.Role - 1)}))
	return serialize(gobgp.NewBGPOpenMessage(o.ASN.TwoOctet(), uint16(o.HoldTime/time.Second), attr.RouterAddr(o.RouterID).String(),
		[]gobgp.OptionParameterInterface{gobgp.NewOptionParameterCapability(caps)}))
}

// ParseOpen reads a body that a Reader returned. The error is the
// *Notification to send (RFC 4271 section 6.2).
func ParseOpen(body []byte) (Open, error) {
	o := Open{
		ASN:      attr.ASN(binary.BigEndian.Uint16(body[1:])),
		HoldTime: time.Duration(binary.BigEndian.Uint16(body[3:])) * time.Second,
		RouterID: binary.BigEndian.Uint32(body[5:]),
	}
	switch {
	case body[0] != bgpVersion:
		return o, Notify(BadVersion, "version %d", body[0]).With([]byte{0, bgpVersion})
	case o.HoldTime != 0 && o.HoldTime < 3*time.Second:
		return o, Notify(BadHoldTime, "%s", o.HoldTime)
	case o.RouterID == 0:
		return o, Notify(BadIdentifier, "0.0.0.0")
	}
	params, length, lengthSize := body[10:], int(body[9]), 1
	if length != 0 && len(params) >= 3 && params[0] == extendedParams { // RFC 9072
		params, length, lengthSize = params[3:], int(binary.BigEndian.Uint16(params[1:])), 2
	}
	if length != len(params) {
		return o, Notify(MalformedOpen, "the parameters have %d bytes, not %d", len(params), length)
	}
	multiprotocol := false
	for len(params) > 0 {
		param, ok := cutTLV(&params, lengthSize)
		if !ok {
			return o, Notify(MalformedOpen, "a parameter is cut short")
		}
		if param[0] != gobgp.BGP_OPT_CAPABILITY {
			return o, Notify(BadParameter, "type %d", param[0])
		}
		for caps := param[1+lengthSize:]; len(caps) > 0; {
			c, ok := cutTLV(&caps, 1)
			if !ok || !o.readCapability(c) {
				return o, Notify(MalformedOpen, "a capability has a wrong length")
			}
			multiprotocol = multiprotocol || gobgp.BGPCapabilityCode(c[0]) == gobgp.BGP_CAP_MULTIPROTOCOL
		}
	}
	if !multiprotocol {
		o.Families.Add(attr.IPv4)
	}
	if !o.Restart.Capable { // RFC 9494 section 4.1
		o.Restart = attr.Restart{}
	}
	return o, nil
}

// cutTLV takes one type-length-value item, whole, off the front of b.
func cutTLV(b *[]byte, lengthSize int) ([]byte, bool) {
	if len(*b) < 1+lengthSize {
		return nil, false
	}
	n := int((*b)[1])
	if lengthSize == 2 {
		n = int(binary.BigEndian.Uint16((*b)[1:]))
	}
	n += 1 + lengthSize
	if n > len(*b) {
		return nil, false
	}
	item := (*b)[:n:n]
	*b = (*b)[n:]
	return item, true
}

var usedCapabilities = map[gobgp.BGPCapabilityCode]bool{
	gobgp.BGP_CAP_MULTIPROTOCOL: true, gobgp.BGP_CAP_ROUTE_REFRESH: true, gobgp.BGP_CAP_EXTENDED_NEXTHOP: true,
	gobgp.BGP_CAP_GRACEFUL_RESTART: true, gobgp.BGP_CAP_FOUR_OCTET_AS_NUMBER: true, gobgp.BGP_CAP_ADD_PATH: true,
	gobgp.BGP_CAP_LONG_LIVED_GRACEFUL_RESTART: true,
}

// readCapability reports false for a malformed capability of a kind that we use.
func (o *Open) readCapability(whole []byte) (ok bool) {
	code := gobgp.BGPCapabilityCode(whole[0])
	if code == capabilityRole {
		return o.readRole(whole[2:])
	}
	// An empty list offers nothing, and is no reason to refuse a peer as GoBGP would.
	emptyList := len(whole) == 2 && (code == gobgp.BGP_CAP_ADD_PATH || code == gobgp.BGP_CAP_EXTENDED_NEXTHOP)
	if !usedCapabilities[code] || emptyList {
		return true
	}
	defer func() { ok = recover() == nil && ok }()
	decoded, err := gobgp.DecodeCapability(whole)
	if err != nil {
		return false
	}
	switch c := decoded.(type) {
	case *gobgp.CapMultiProtocol:
		if f, known := family(gobgp.RouteFamilyToAfiSafi(c.CapValue)); known {
			o.Families.Add(f)
		}
	case *gobgp.CapRouteRefresh:
		o.RouteRefresh = true
	case *gobgp.CapFourOctetASNumber:
		o.FourOctetAS, o.ASN = true, attr.ASN(c.CapValue)
	case *gobgp.CapExtendedNexthop:
		for _, t := range c.Tuples {
			o.ExtendedNextHop = o.ExtendedNextHop || (t.NLRIAFI == gobgp.AFI_IP && t.NLRISAFI == safiUnicast && t.NexthopAFI == gobgp.AFI_IP6)
		}
	case *gobgp.CapAddPath:
		o.readAddPath(c)
	case *gobgp.CapGracefulRestart:
		o.readRestart(c)
	case *gobgp.CapLongLivedGracefulRestart:
		o.readLongLived(c)
	}
	return true
}

// readRole makes of two roles that differ one that fits none (RFC 9234 section 4.2).
func (o *Open) readRole(value []byte) bool {
	const unknown = 255
	if len(value) != 1 {
		return false
	}
	role := attr.Role(min(value[0], unknown-1) + 1)
	if o.Role != attr.NoRole && o.Role != role {
		role = unknown
	}
	o.Role = role
	return true
}

func (o *Open) readAddPath(c *gobgp.CapAddPath) {
	for _, t := range c.Tuples {
		f, known := family(gobgp.RouteFamilyToAfiSafi(t.RouteFamily))
		if !known || t.Mode > gobgp.BGP_ADD_PATH_BOTH {
			continue
		}
		if t.Mode&gobgp.BGP_ADD_PATH_RECEIVE != 0 {
			o.AddPathReceive.Add(f)
		}
		if t.Mode&gobgp.BGP_ADD_PATH_SEND != 0 {
			o.AddPathSend.Add(f)
		}
	}
}

func (o *Open) readRestart(c *gobgp.CapGracefulRestart) {
	r := &o.Restart
	r.Capable, r.Restarting, r.Time = true, c.Flags&restartingBit != 0, time.Duration(c.Time)*time.Second
	r.Notification = c.Flags&notifyBit != 0
	r.Families, r.Forwarding = 0, 0 // RFC 4724 section 3: the last instance counts
	for _, t := range c.Tuples {
		if f, known := family(t.AFI, t.SAFI); known {
			r.Families.Add(f)
			if t.Flags&forwardingBit != 0 {
				r.Forwarding.Add(f)
			}
		}
	}
}

func (o *Open) readLongLived(c *gobgp.CapLongLivedGracefulRestart) {
	o.Restart.LongLived = true
	for _, t := range c.Tuples {
		if f, known := family(t.AFI, t.SAFI); known {
			o.Restart.LongLivedTime[f] = time.Duration(t.RestartTime) * time.Second
			if t.Flags&forwardingBit != 0 {
				o.Restart.LongLivedForwarding.Add(f)
			}
		}
	}
}
