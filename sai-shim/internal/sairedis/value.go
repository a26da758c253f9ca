package sairedis

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

const (
	idPrefix = "oid:0x"
	// shortestID counts hexadecimal digits: sairedis puts an object's type above the low 48 bits.
	shortestID = 13
)

var types = map[string]sai.Type{
	"SWITCH": sai.TypeSwitch, "PORT": sai.TypePort, "VIRTUAL_ROUTER": sai.TypeRouter, "ROUTER_INTERFACE": sai.TypeInterface,
	"NEIGHBOR_ENTRY": sai.TypeNeighbor, "NEXT_HOP": sai.TypeNextHop, "NEXT_HOP_GROUP": sai.TypeGroup,
	"NEXT_HOP_GROUP_MEMBER": sai.TypeMember, "ROUTE_ENTRY": sai.TypeRoute, "INSEG_ENTRY": sai.TypeInSegment,
}

// TypeOf is the type that sairedis has put in an id, if it is one that a route or a member can name.
func TypeOf(id sai.ID) sai.Type {
	return map[sai.ID]sai.Type{1: sai.TypePort, 4: sai.TypeNextHop, 5: sai.TypeGroup, 6: sai.TypeInterface}[id>>48&0xff]
}

// attributes has those that bear on forwarding, and those that introduce ids.
var attributes = map[string]sai.AttrID{
	"SAI_SWITCH_ATTR_INIT_SWITCH":                           sai.SwitchInit,
	"SAI_SWITCH_ATTR_SRC_MAC_ADDRESS":                       sai.SwitchMAC,
	"SAI_SWITCH_ATTR_DEFAULT_VIRTUAL_ROUTER_ID":             sai.SwitchRouter,
	"SAI_SWITCH_ATTR_CPU_PORT":                              sai.SwitchCPUPort,
	"SAI_SWITCH_ATTR_PORT_LIST":                             sai.SwitchPorts,
	"SAI_PORT_ATTR_ADMIN_STATE":                             sai.PortAdminUp,
	"SAI_VIRTUAL_ROUTER_ATTR_SRC_MAC_ADDRESS":               sai.RouterMAC,
	"SAI_ROUTER_INTERFACE_ATTR_VIRTUAL_ROUTER_ID":           sai.InterfaceRouter,
	"SAI_ROUTER_INTERFACE_ATTR_TYPE":                        sai.InterfaceType,
	"SAI_ROUTER_INTERFACE_ATTR_PORT_ID":                     sai.InterfacePort,
	"SAI_ROUTER_INTERFACE_ATTR_VLAN_ID":                     sai.InterfacePort,
	"SAI_ROUTER_INTERFACE_ATTR_SRC_MAC_ADDRESS":             sai.InterfaceMAC,
	"SAI_ROUTER_INTERFACE_ATTR_NEIGHBOR_MISS_PACKET_ACTION": sai.InterfaceMissAction,
	"SAI_NEIGHBOR_ENTRY_ATTR_DST_MAC_ADDRESS":               sai.NeighborMAC,
	"SAI_NEIGHBOR_ENTRY_ATTR_PACKET_ACTION":                 sai.NeighborAction,
	"SAI_NEIGHBOR_ENTRY_ATTR_NO_HOST_ROUTE":                 sai.NeighborNoHostRoute,
	"SAI_NEXT_HOP_ATTR_TYPE":                                sai.NextHopType,
	"SAI_NEXT_HOP_ATTR_IP":                                  sai.NextHopIP,
	"SAI_NEXT_HOP_ATTR_ROUTER_INTERFACE_ID":                 sai.NextHopInterface,
	"SAI_NEXT_HOP_ATTR_LABELSTACK":                          sai.NextHopLabels,
	"SAI_NEXT_HOP_ATTR_OUTSEG_TYPE":                         sai.NextHopLabelUse,
	"SAI_NEXT_HOP_GROUP_ATTR_TYPE":                          sai.GroupType,
	"SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_GROUP_ID":      sai.MemberGroup,
	"SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_ID":            sai.MemberNextHop,
	"SAI_NEXT_HOP_GROUP_MEMBER_ATTR_WEIGHT":                 sai.MemberWeight,
	"SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION":                    sai.RouteAction,
	"SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID":                      sai.RouteNextHop,
	"SAI_INSEG_ENTRY_ATTR_NUM_OF_POP":                       sai.InSegmentPops,
	"SAI_INSEG_ENTRY_ATTR_PACKET_ACTION":                    sai.InSegmentAction,
	"SAI_INSEG_ENTRY_ATTR_NEXT_HOP_ID":                      sai.InSegmentNextHop,
}

const actionPrefix = "SAI_PACKET_ACTION_"

// choices gives each value as the nearest that can be played.
var choices = map[string]sai.Choice{
	actionPrefix + "FORWARD": sai.Forward, actionPrefix + "TRANSIT": sai.Forward, actionPrefix + "DONOTDROP": sai.Forward,
	actionPrefix + "LOG": sai.Forward, actionPrefix + "COPY": sai.Forward, actionPrefix + "COPY_CANCEL": sai.Forward,
	actionPrefix + "DROP": sai.Drop, actionPrefix + "DENY": sai.Drop, actionPrefix + "TRAP": sai.Trap,

	"SAI_ROUTER_INTERFACE_TYPE_PORT": sai.Bundle, "SAI_ROUTER_INTERFACE_TYPE_SUB_PORT": sai.Bundle, "SAI_ROUTER_INTERFACE_TYPE_VLAN": sai.Bundle,
	"SAI_ROUTER_INTERFACE_TYPE_LOOPBACK": sai.Loopback, "SAI_ROUTER_INTERFACE_TYPE_MPLS_ROUTER": sai.Loopback,

	"SAI_NEXT_HOP_TYPE_IP": sai.IP, "SAI_NEXT_HOP_TYPE_MPLS": sai.MPLS, "SAI_OUTSEG_TYPE_PUSH": sai.Push, "SAI_OUTSEG_TYPE_SWAP": sai.Swap,

	"SAI_NEXT_HOP_GROUP_TYPE_ECMP": sai.ECMP, "SAI_NEXT_HOP_GROUP_TYPE_DYNAMIC_UNORDERED_ECMP": sai.ECMP,
	"SAI_NEXT_HOP_GROUP_TYPE_DYNAMIC_ORDERED_ECMP": sai.ECMP, "SAI_NEXT_HOP_GROUP_TYPE_FINE_GRAIN_ECMP": sai.ECMP,
}

func isNumber(text string) bool {
	_, err := strconv.ParseInt(text, 0, 64)
	return err == nil
}

func parseID(text string) (sai.ID, error) {
	digits, ok := strings.CutPrefix(text, idPrefix)
	n, err := strconv.ParseUint(digits, 16, 64)
	if !ok || err != nil {
		return 0, fmt.Errorf("%s is not an id such as oid:0x5000000000655", quote(text))
	}
	return sai.ID(n), nil
}

func parseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" {
		return addr, fmt.Errorf("%s is not an IP address", quote(text))
	}
	return addr, nil
}

func parseMAC(text string) (mac fib.MAC, _ error) {
	if mac.UnmarshalText([]byte(text)) != nil {
		return mac, fmt.Errorf("%s is not a MAC address", quote(text))
	}
	return mac, nil
}

// entryKey has the fields of every JSON key that is read.
type entryKey struct{ Dest, VR, IP, RIF, Label, MAC string }

func parseEntryKey(text string) (k entryKey, _ error) {
	if !strings.HasPrefix(text, "{") || json.Unmarshal([]byte(text), &k) != nil {
		return k, fmt.Errorf("the key %s is not a JSON object of strings", quote(text))
	}
	return k, nil
}

// parseKey takes type 0 for one that is not played, whose key may have either form.
func parseKey(t sai.Type, text string) (k sai.Key, err error) {
	if k.Type = t; t == 0 && strings.HasPrefix(text, "{") && json.Valid([]byte(text)) {
		return k, nil
	}
	if t.HasID() {
		if k.ID, err = parseID(text); err == nil && k.ID == 0 && t != 0 {
			err = fmt.Errorf("the id of the %s is null", t)
		}
		return k, err
	}
	fields, err := parseEntryKey(text)
	if err != nil {
		return k, err
	}
	switch t {
	case sai.TypeRoute:
		if k.Prefix, err = netip.ParsePrefix(fields.Dest); err != nil {
			return k, fmt.Errorf("the route's dest %s is not a prefix", quote(fields.Dest))
		}
		k.ID, err = parseID(fields.VR)
	case sai.TypeNeighbor:
		addr, badAddress := parseAddress(fields.IP)
		if badAddress != nil {
			return k, badAddress
		}
		k.Prefix = netip.PrefixFrom(addr, addr.BitLen())
		k.ID, err = parseID(fields.RIF)
	default:
		label, badLabel := strconv.ParseUint(fields.Label, 10, 20)
		if k.Label = fib.Label(label); badLabel != nil {
			err = fmt.Errorf("%s is not a label", quote(fields.Label))
		}
	}
	return k, err
}

// parseAttributes leaves out the attributes that are not played.
func parseAttributes(t sai.Type, fields []string) (attrs []sai.Attribute, _ error) {
	for _, field := range fields {
		name, text, ok := strings.Cut(field, "=")
		id, played := attributes[name]
		switch {
		case field == "" || ok && !played && isName(name):
			continue
		case !ok || !played:
			return nil, fmt.Errorf("%s is not ATTRIBUTE=value", quote(field))
		case id.Spec().Of != t:
			return nil, fmt.Errorf("%s is not an attribute of %s", name, t.A())
		}
		value, err := parseValue(id.Spec(), text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		attrs = append(attrs, sai.Attribute{ID: id, Value: value})
	}
	return attrs, nil
}

func parseValue(spec *sai.Spec, text string) (v sai.Value, err error) {
	switch spec.Kind {
	case sai.KindMAC:
		v.MAC, err = parseMAC(text)
	case sai.KindIP:
		v.IP, err = parseAddress(text)
	case sai.KindIDs:
		v.List, err = parseList(sai.KindID, text)
	case sai.KindNumbers:
		v.List, err = parseList(sai.KindNumber, text)
	case sai.KindChoice:
		// SAI gains types with every version, but its actions stay as they are.
		choice, known := choices[text]
		if v.Number = uint64(choice); !known && (!strings.HasPrefix(text, "SAI_") || !isName(text) || strings.HasPrefix(text, actionPrefix)) {
			err = fmt.Errorf("%s is not one of its values", quote(text))
		}
	default:
		v.Number, err = parseNumber(spec.Kind, text)
	}
	return v, err
}

func parseNumber(kind sai.Kind, text string) (uint64, error) {
	switch {
	case kind == sai.KindID:
		id, err := parseID(text)
		return uint64(id), err
	case kind == sai.KindFlag && text == "true":
		return 1, nil
	case kind == sai.KindFlag && text == "false":
		return 0, nil
	case kind == sai.KindFlag:
		return 0, fmt.Errorf("%s is not true or false", quote(text))
	}
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number of 32 bits", quote(text))
	}
	return n, nil
}

// parseList reads count:item,item. A list of which only the length was asked for is count:null.
func parseList(kind sai.Kind, text string) (list []uint64, _ error) {
	count, items, _ := strings.Cut(text, ":")
	if items == "null" {
		return nil, nil
	}
	for item := range strings.SplitSeq(items, ",") {
		n, err := parseNumber(kind, item)
		if err != nil {
			return nil, err
		}
		list = append(list, n)
	}
	if count != strconv.Itoa(len(list)) {
		return nil, errors.New("the list is not as long as its count says")
	}
	return list, nil
}
