//go:build libsai

package main

// #include "bridge.h"
import "C"

import "github.com/headgate/headgate/sai-shim/internal/sai"

// This file joins the headers' enumerators to our own, for the part of SAI that is implemented.

var types = map[C.sai_object_type_t]sai.Type{
	C.SAI_OBJECT_TYPE_SWITCH:                sai.TypeSwitch,
	C.SAI_OBJECT_TYPE_PORT:                  sai.TypePort,
	C.SAI_OBJECT_TYPE_VIRTUAL_ROUTER:        sai.TypeRouter,
	C.SAI_OBJECT_TYPE_ROUTER_INTERFACE:      sai.TypeInterface,
	C.SAI_OBJECT_TYPE_NEIGHBOR_ENTRY:        sai.TypeNeighbor,
	C.SAI_OBJECT_TYPE_NEXT_HOP:              sai.TypeNextHop,
	C.SAI_OBJECT_TYPE_NEXT_HOP_GROUP:        sai.TypeGroup,
	C.SAI_OBJECT_TYPE_NEXT_HOP_GROUP_MEMBER: sai.TypeMember,
	C.SAI_OBJECT_TYPE_ROUTE_ENTRY:           sai.TypeRoute,
	C.SAI_OBJECT_TYPE_INSEG_ENTRY:           sai.TypeInSegment,
}

var statuses = map[sai.Code]C.sai_status_t{
	sai.Failure:               C.SAI_STATUS_FAILURE,
	sai.NotSupported:          C.SAI_STATUS_NOT_SUPPORTED,
	sai.NotImplemented:        C.SAI_STATUS_NOT_IMPLEMENTED,
	sai.Uninitialized:         C.SAI_STATUS_UNINITIALIZED,
	sai.InsufficientResources: C.SAI_STATUS_INSUFFICIENT_RESOURCES,
	sai.InvalidParameter:      C.SAI_STATUS_INVALID_PARAMETER,
	sai.InvalidObjectType:     C.SAI_STATUS_INVALID_OBJECT_TYPE,
	sai.InvalidObjectID:       C.SAI_STATUS_INVALID_OBJECT_ID,
	sai.AlreadyExists:         C.SAI_STATUS_ITEM_ALREADY_EXISTS,
	sai.NotFound:              C.SAI_STATUS_ITEM_NOT_FOUND,
	sai.BufferOverflow:        C.SAI_STATUS_BUFFER_OVERFLOW,
	sai.TableFull:             C.SAI_STATUS_TABLE_FULL,
	sai.MandatoryMissing:      C.SAI_STATUS_MANDATORY_ATTRIBUTE_MISSING,
	sai.InUse:                 C.SAI_STATUS_OBJECT_IN_USE,
	sai.NotExecuted:           C.SAI_STATUS_NOT_EXECUTED,
	sai.InvalidAttribute:      C.SAI_STATUS_INVALID_ATTRIBUTE_0,
	sai.InvalidValue:          C.SAI_STATUS_INVALID_ATTR_VALUE_0,
	sai.AttrNotImplemented:    C.SAI_STATUS_ATTR_NOT_IMPLEMENTED_0,
	sai.AttrNotSupported:      C.SAI_STATUS_ATTR_NOT_SUPPORTED_0,
	sai.UnknownAttribute:      C.SAI_STATUS_UNKNOWN_ATTRIBUTE_0,
}

// statusOf counts an index away from zero, which is the way that the ranges of saistatus.h run.
func statusOf(f *sai.Fault) C.sai_status_t {
	if f == nil {
		return C.SAI_STATUS_SUCCESS
	}
	return statuses[f.Code] - C.sai_status_t(f.Index)
}

type attrIDs map[C.sai_attr_id_t]sai.AttrID

// attributes has, for each type, the end of its standard attributes and those that are implemented.
var attributes = map[sai.Type]struct {
	end C.sai_attr_id_t
	ids attrIDs
}{
	sai.TypeSwitch: {C.SAI_SWITCH_ATTR_END, attrIDs{
		C.SAI_SWITCH_ATTR_INIT_SWITCH:                           sai.SwitchInit,
		C.SAI_SWITCH_ATTR_SWITCH_PROFILE_ID:                     sai.SwitchProfile,
		C.SAI_SWITCH_ATTR_SRC_MAC_ADDRESS:                       sai.SwitchMAC,
		C.SAI_SWITCH_ATTR_DEFAULT_VIRTUAL_ROUTER_ID:             sai.SwitchRouter,
		C.SAI_SWITCH_ATTR_CPU_PORT:                              sai.SwitchCPUPort,
		C.SAI_SWITCH_ATTR_NUMBER_OF_ACTIVE_PORTS:                sai.SwitchPortCount,
		C.SAI_SWITCH_ATTR_PORT_LIST:                             sai.SwitchPorts,
		C.SAI_SWITCH_ATTR_NUMBER_OF_ECMP_GROUPS:                 sai.SwitchGroups,
		C.SAI_SWITCH_ATTR_ECMP_MEMBERS:                          sai.SwitchGroupSize,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV4_ROUTE_ENTRY:            sai.SwitchFreeIPv4Routes,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV6_ROUTE_ENTRY:            sai.SwitchFreeIPv6Routes,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV4_NEXTHOP_ENTRY:          sai.SwitchFreeIPv4NextHops,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV6_NEXTHOP_ENTRY:          sai.SwitchFreeIPv6NextHops,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV4_NEIGHBOR_ENTRY:         sai.SwitchFreeIPv4Neighbors,
		C.SAI_SWITCH_ATTR_AVAILABLE_IPV6_NEIGHBOR_ENTRY:         sai.SwitchFreeIPv6Neighbors,
		C.SAI_SWITCH_ATTR_AVAILABLE_NEXT_HOP_GROUP_ENTRY:        sai.SwitchFreeGroups,
		C.SAI_SWITCH_ATTR_AVAILABLE_NEXT_HOP_GROUP_MEMBER_ENTRY: sai.SwitchFreeMembers,
		C.SAI_SWITCH_ATTR_SWITCH_STATE_CHANGE_NOTIFY:            sai.SwitchOnState,
		C.SAI_SWITCH_ATTR_SWITCH_SHUTDOWN_REQUEST_NOTIFY:        sai.SwitchOnShutdown,
		C.SAI_SWITCH_ATTR_PORT_STATE_CHANGE_NOTIFY:              sai.SwitchOnPortState,
		C.SAI_SWITCH_ATTR_FDB_EVENT_NOTIFY:                      sai.SwitchOnFDBEvent,
	}},
	sai.TypePort: {C.SAI_PORT_ATTR_END, attrIDs{
		C.SAI_PORT_ATTR_HW_LANE_LIST: sai.PortLanes,
		C.SAI_PORT_ATTR_SPEED:        sai.PortSpeed,
		C.SAI_PORT_ATTR_MTU:          sai.PortMTU,
		C.SAI_PORT_ATTR_ADMIN_STATE:  sai.PortAdminUp,
		C.SAI_PORT_ATTR_OPER_STATUS:  sai.PortStatus,
	}},
	sai.TypeRouter: {C.SAI_VIRTUAL_ROUTER_ATTR_END, attrIDs{
		C.SAI_VIRTUAL_ROUTER_ATTR_SRC_MAC_ADDRESS: sai.RouterMAC,
		C.SAI_VIRTUAL_ROUTER_ATTR_ADMIN_V4_STATE:  sai.RouterIPv4,
		C.SAI_VIRTUAL_ROUTER_ATTR_ADMIN_V6_STATE:  sai.RouterIPv6,
	}},
	sai.TypeInterface: {C.SAI_ROUTER_INTERFACE_ATTR_END, attrIDs{
		C.SAI_ROUTER_INTERFACE_ATTR_VIRTUAL_ROUTER_ID:           sai.InterfaceRouter,
		C.SAI_ROUTER_INTERFACE_ATTR_TYPE:                        sai.InterfaceType,
		C.SAI_ROUTER_INTERFACE_ATTR_PORT_ID:                     sai.InterfacePort,
		C.SAI_ROUTER_INTERFACE_ATTR_SRC_MAC_ADDRESS:             sai.InterfaceMAC,
		C.SAI_ROUTER_INTERFACE_ATTR_MTU:                         sai.InterfaceMTU,
		C.SAI_ROUTER_INTERFACE_ATTR_ADMIN_V4_STATE:              sai.InterfaceIPv4,
		C.SAI_ROUTER_INTERFACE_ATTR_ADMIN_V6_STATE:              sai.InterfaceIPv6,
		C.SAI_ROUTER_INTERFACE_ATTR_ADMIN_MPLS_STATE:            sai.InterfaceMPLS,
		C.SAI_ROUTER_INTERFACE_ATTR_NEIGHBOR_MISS_PACKET_ACTION: sai.InterfaceMissAction,
	}},
	sai.TypeNeighbor: {C.SAI_NEIGHBOR_ENTRY_ATTR_END, attrIDs{
		C.SAI_NEIGHBOR_ENTRY_ATTR_DST_MAC_ADDRESS: sai.NeighborMAC,
		C.SAI_NEIGHBOR_ENTRY_ATTR_PACKET_ACTION:   sai.NeighborAction,
		C.SAI_NEIGHBOR_ENTRY_ATTR_NO_HOST_ROUTE:   sai.NeighborNoHostRoute,
		C.SAI_NEIGHBOR_ENTRY_ATTR_IP_ADDR_FAMILY:  sai.NeighborFamily,
	}},
	sai.TypeNextHop: {C.SAI_NEXT_HOP_ATTR_END, attrIDs{
		C.SAI_NEXT_HOP_ATTR_TYPE:                sai.NextHopType,
		C.SAI_NEXT_HOP_ATTR_IP:                  sai.NextHopIP,
		C.SAI_NEXT_HOP_ATTR_ROUTER_INTERFACE_ID: sai.NextHopInterface,
		C.SAI_NEXT_HOP_ATTR_LABELSTACK:          sai.NextHopLabels,
		C.SAI_NEXT_HOP_ATTR_OUTSEG_TYPE:         sai.NextHopLabelUse,
	}},
	sai.TypeGroup: {C.SAI_NEXT_HOP_GROUP_ATTR_END, attrIDs{
		C.SAI_NEXT_HOP_GROUP_ATTR_TYPE:                 sai.GroupType,
		C.SAI_NEXT_HOP_GROUP_ATTR_NEXT_HOP_COUNT:       sai.GroupCount,
		C.SAI_NEXT_HOP_GROUP_ATTR_NEXT_HOP_MEMBER_LIST: sai.GroupMembers,
	}},
	sai.TypeMember: {C.SAI_NEXT_HOP_GROUP_MEMBER_ATTR_END, attrIDs{
		C.SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_GROUP_ID: sai.MemberGroup,
		C.SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_ID:       sai.MemberNextHop,
		C.SAI_NEXT_HOP_GROUP_MEMBER_ATTR_WEIGHT:            sai.MemberWeight,
	}},
	sai.TypeRoute: {C.SAI_ROUTE_ENTRY_ATTR_END, attrIDs{
		C.SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION:  sai.RouteAction,
		C.SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID:    sai.RouteNextHop,
		C.SAI_ROUTE_ENTRY_ATTR_IP_ADDR_FAMILY: sai.RouteFamily,
	}},
	sai.TypeInSegment: {C.SAI_INSEG_ENTRY_ATTR_END, attrIDs{
		C.SAI_INSEG_ENTRY_ATTR_NUM_OF_POP:    sai.InSegmentPops,
		C.SAI_INSEG_ENTRY_ATTR_PACKET_ACTION: sai.InSegmentAction,
		C.SAI_INSEG_ENTRY_ATTR_NEXT_HOP_ID:   sai.InSegmentNextHop,
	}},
}

// choices has each one's value. The first of an attribute's choices also has
// the last value of its enumeration, which tells the unsupported from the invalid.
var choices = map[sai.Choice]struct{ value, last C.int32_t }{
	sai.Forward:  {C.SAI_PACKET_ACTION_FORWARD, C.SAI_PACKET_ACTION_DONOTDROP},
	sai.Drop:     {C.SAI_PACKET_ACTION_DROP, C.SAI_PACKET_ACTION_DONOTDROP},
	sai.Transit:  {value: C.SAI_PACKET_ACTION_TRANSIT},
	sai.Deny:     {value: C.SAI_PACKET_ACTION_DENY},
	sai.Trap:     {value: C.SAI_PACKET_ACTION_TRAP},
	sai.OnPort:   {C.SAI_ROUTER_INTERFACE_TYPE_PORT, C.SAI_ROUTER_INTERFACE_TYPE_QINQ_PORT},
	sai.Loopback: {value: C.SAI_ROUTER_INTERFACE_TYPE_LOOPBACK},
	sai.IP:       {C.SAI_NEXT_HOP_TYPE_IP, C.SAI_NEXT_HOP_TYPE_BRIDGE_PORT},
	sai.MPLS:     {value: C.SAI_NEXT_HOP_TYPE_MPLS},
	sai.Push:     {value: C.SAI_OUTSEG_TYPE_PUSH},
	sai.Swap:     {value: C.SAI_OUTSEG_TYPE_SWAP},
	sai.ECMP:     {C.SAI_NEXT_HOP_GROUP_TYPE_DYNAMIC_UNORDERED_ECMP, C.SAI_NEXT_HOP_GROUP_TYPE_BRIDGE_PORT},
	sai.Up:       {value: C.SAI_PORT_OPER_STATUS_UP},
	sai.Down:     {value: C.SAI_PORT_OPER_STATUS_DOWN},
	sai.IPv4:     {value: C.SAI_IP_ADDR_FAMILY_IPV4},
	sai.IPv6:     {value: C.SAI_IP_ADDR_FAMILY_IPV6},
}

func choiceOf(spec *sai.Spec, value C.int32_t) (_ sai.Choice, valid bool) {
	for _, choice := range spec.Choices {
		if theirs, ok := choices[choice]; ok && theirs.value == value {
			return choice, true
		}
	}
	return sai.Unsupported, value >= 0 && value <= choices[spec.Choices[0]].last
}
