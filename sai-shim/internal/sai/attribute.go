package sai

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Attribute is an attribute with its value.
type Attribute struct {
	ID AttrID
	Value
}

// Value holds the one field that the attribute's [Kind] calls for.
type Value struct {
	// Number is a flag, a number, an [ID] or a [Choice]. In a get of a list, it is the caller's room.
	Number uint64
	MAC    fib.MAC
	IP     netip.Addr
	List   []uint64
}

// With returns the attribute with a number, an id or a choice as its value.
func With[T ~int | ~uint32 | ~uint64](id AttrID, n T) Attribute {
	return Attribute{id, Value{Number: uint64(n)}}
}

// Kind is the form of an attribute's value.
type Kind uint8

// The forms.
const (
	KindFlag Kind = iota
	KindByte
	KindNumber
	KindChoice
	KindPointer
	KindID
	KindMAC
	KindIP
	KindIDs
	KindNumbers
)

// Choice is a value of one of the enumerations.
type Choice uint64

// The values that are supported. Any other is given as Unsupported.
const (
	Unsupported Choice = iota
	Forward
	Transit
	Drop
	Deny
	Trap
	OnPort
	Loopback
	// Bundle is not SAI's. It is an interface whose ports [Switch.Attach] gives.
	Bundle
	IP
	MPLS
	Push
	Swap
	ECMP
	Up
	Down
	IPv4
	IPv6
)

// AttrID names an attribute.
type AttrID uint8

// The attributes that are implemented.
const (
	SwitchInit AttrID = iota
	SwitchProfile
	SwitchMAC
	SwitchRouter
	SwitchCPUPort
	SwitchPortCount
	SwitchPorts
	SwitchGroups
	SwitchGroupSize
	SwitchFreeIPv4Routes
	SwitchFreeIPv6Routes
	SwitchFreeIPv4NextHops
	SwitchFreeIPv6NextHops
	SwitchFreeIPv4Neighbors
	SwitchFreeIPv6Neighbors
	SwitchFreeGroups
	SwitchFreeMembers
	SwitchOnState
	SwitchOnShutdown
	SwitchOnPortState
	SwitchOnFDBEvent
	PortLanes
	PortSpeed
	PortMTU
	PortAdminUp
	PortStatus
	RouterMAC
	RouterIPv4
	RouterIPv6
	InterfaceRouter
	InterfaceType
	InterfacePort
	InterfaceMAC
	InterfaceMTU
	InterfaceIPv4
	InterfaceIPv6
	InterfaceMPLS
	InterfaceMissAction
	NeighborMAC
	NeighborAction
	NeighborNoHostRoute
	NeighborFamily
	NextHopType
	NextHopIP
	NextHopInterface
	NextHopLabels
	NextHopLabelUse
	GroupType
	GroupCount
	GroupMembers
	MemberGroup
	MemberNextHop
	MemberWeight
	RouteAction
	RouteNextHop
	RouteFamily
	InSegmentPops
	InSegmentAction
	InSegmentNextHop
)

// Access says when an attribute may be given. Every one may be read.
type Access uint8

// The parts of an access.
const (
	OnCreate Access = 1 << iota
	OnSet
	Mandatory

	readOnly Access = 0
	always          = OnCreate | OnSet
	fixed           = OnCreate | Mandatory
)

// Spec describes an attribute.
type Spec struct {
	Of      Type
	Kind    Kind
	Access  Access
	Choices []Choice
	// names lists the types of object that an id may name.
	names  []Type
	preset uint64
}

var actions = []Choice{Forward, Transit, Drop, Deny, Trap}

var specs = [...]Spec{
	SwitchInit:              {Of: TypeSwitch, Kind: KindFlag, Access: fixed},
	SwitchProfile:           {Of: TypeSwitch, Kind: KindNumber, Access: OnCreate},
	SwitchMAC:               {Of: TypeSwitch, Kind: KindMAC, Access: always},
	SwitchRouter:            {Of: TypeSwitch, Kind: KindID},
	SwitchCPUPort:           {Of: TypeSwitch, Kind: KindID},
	SwitchPortCount:         {Of: TypeSwitch, Kind: KindNumber},
	SwitchPorts:             {Of: TypeSwitch, Kind: KindIDs},
	SwitchGroups:            {Of: TypeSwitch, Kind: KindNumber},
	SwitchGroupSize:         {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv4Routes:    {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv6Routes:    {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv4NextHops:  {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv6NextHops:  {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv4Neighbors: {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeIPv6Neighbors: {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeGroups:        {Of: TypeSwitch, Kind: KindNumber},
	SwitchFreeMembers:       {Of: TypeSwitch, Kind: KindNumber},
	SwitchOnState:           {Of: TypeSwitch, Kind: KindPointer, Access: always},
	SwitchOnShutdown:        {Of: TypeSwitch, Kind: KindPointer, Access: always},
	SwitchOnPortState:       {Of: TypeSwitch, Kind: KindPointer, Access: always},
	SwitchOnFDBEvent:        {Of: TypeSwitch, Kind: KindPointer, Access: always},

	PortLanes:   {Of: TypePort, Kind: KindNumbers, Access: fixed},
	PortSpeed:   {Of: TypePort, Kind: KindNumber, Access: always},
	PortMTU:     {Of: TypePort, Kind: KindNumber, Access: always, preset: 1514},
	PortAdminUp: {Of: TypePort, Kind: KindFlag, Access: always},
	PortStatus:  {Of: TypePort, Kind: KindChoice, Choices: []Choice{Up, Down}},

	RouterMAC:  {Of: TypeRouter, Kind: KindMAC, Access: always},
	RouterIPv4: {Of: TypeRouter, Kind: KindFlag, Access: always, preset: 1},
	RouterIPv6: {Of: TypeRouter, Kind: KindFlag, Access: always, preset: 1},

	InterfaceRouter:     {Of: TypeInterface, Kind: KindID, Access: fixed, names: []Type{TypeRouter}},
	InterfaceType:       {Of: TypeInterface, Kind: KindChoice, Access: fixed, Choices: []Choice{OnPort, Loopback, Bundle}},
	InterfacePort:       {Of: TypeInterface, Kind: KindID, Access: OnCreate, names: []Type{TypePort}},
	InterfaceMAC:        {Of: TypeInterface, Kind: KindMAC, Access: always},
	InterfaceMTU:        {Of: TypeInterface, Kind: KindNumber, Access: always, preset: 1514},
	InterfaceIPv4:       {Of: TypeInterface, Kind: KindFlag, Access: always, preset: 1},
	InterfaceIPv6:       {Of: TypeInterface, Kind: KindFlag, Access: always, preset: 1},
	InterfaceMPLS:       {Of: TypeInterface, Kind: KindFlag, Access: always},
	InterfaceMissAction: {Of: TypeInterface, Kind: KindChoice, Access: always, Choices: []Choice{Drop, Deny, Trap}, preset: uint64(Trap)},

	NeighborMAC:         {Of: TypeNeighbor, Kind: KindMAC, Access: always | Mandatory},
	NeighborAction:      {Of: TypeNeighbor, Kind: KindChoice, Access: always, Choices: actions, preset: uint64(Forward)},
	NeighborNoHostRoute: {Of: TypeNeighbor, Kind: KindFlag, Access: always},
	NeighborFamily:      {Of: TypeNeighbor, Kind: KindChoice, Choices: []Choice{IPv4, IPv6}},

	NextHopType:      {Of: TypeNextHop, Kind: KindChoice, Access: fixed, Choices: []Choice{IP, MPLS}},
	NextHopIP:        {Of: TypeNextHop, Kind: KindIP, Access: fixed},
	NextHopInterface: {Of: TypeNextHop, Kind: KindID, Access: fixed, names: []Type{TypeInterface}},
	NextHopLabels:    {Of: TypeNextHop, Kind: KindNumbers, Access: OnCreate},
	NextHopLabelUse:  {Of: TypeNextHop, Kind: KindChoice, Access: always, Choices: []Choice{Push, Swap}, preset: uint64(Swap)},

	GroupType:    {Of: TypeGroup, Kind: KindChoice, Access: fixed, Choices: []Choice{ECMP}},
	GroupCount:   {Of: TypeGroup, Kind: KindNumber},
	GroupMembers: {Of: TypeGroup, Kind: KindIDs},

	MemberGroup:   {Of: TypeMember, Kind: KindID, Access: fixed, names: []Type{TypeGroup}},
	MemberNextHop: {Of: TypeMember, Kind: KindID, Access: always | Mandatory, names: []Type{TypeNextHop}},
	MemberWeight:  {Of: TypeMember, Kind: KindNumber, Access: always, preset: 1},

	RouteAction:  {Of: TypeRoute, Kind: KindChoice, Access: always, Choices: actions},
	RouteNextHop: {Of: TypeRoute, Kind: KindID, Access: always, names: []Type{TypeNextHop, TypeGroup, TypeInterface, TypePort}},
	RouteFamily:  {Of: TypeRoute, Kind: KindChoice, Choices: []Choice{IPv4, IPv6}},

	InSegmentPops:    {Of: TypeInSegment, Kind: KindByte, Access: always},
	InSegmentAction:  {Of: TypeInSegment, Kind: KindChoice, Access: always, Choices: []Choice{Forward, Transit, Drop, Deny}},
	InSegmentNextHop: {Of: TypeInSegment, Kind: KindID, Access: always, names: []Type{TypeNextHop, TypeGroup, TypeInterface}},
}

// Spec describes the attribute.
func (id AttrID) Spec() *Spec { return &specs[id] }

var mandatory = func() (of [TypeInSegment + 1][]AttrID) {
	for id, spec := range specs {
		if spec.Access&Mandatory != 0 {
			of[spec.Of] = append(of[spec.Of], AttrID(id))
		}
	}
	return of
}()

// Index is the place of an attribute in a list, or -1.
func Index(attrs []Attribute, id AttrID) int {
	return slices.IndexFunc(attrs, func(a Attribute) bool { return a.ID == id })
}
