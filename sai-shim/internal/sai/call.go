// Package sai keeps the objects of the Switch Abstraction Interface, and tells
// a data plane which routes they amount to. The data plane alone decides what
// groups the switch holds.
//
// The numbers here are our own. The C library and the reader of recordings
// each translate to them.
package sai

import (
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
)

// Type is a type of object.
type Type uint8

// The types that there are.
const (
	TypeSwitch Type = iota + 1
	TypePort
	TypeRouter
	TypeInterface
	TypeNeighbor
	TypeNextHop
	TypeGroup
	TypeMember
	TypeRoute
	TypeInSegment
)

func (t Type) String() string {
	return [...]string{
		"object", "switch", "port", "virtual router", "router interface", "neighbour",
		"next hop", "next-hop group", "group member", "route", "in-segment entry",
	}[t]
}

// A is the type's name after "a" or "an".
func (t Type) A() string {
	if t == TypeInSegment {
		return "an " + t.String()
	}
	return "a " + t.String()
}

// HasID says that objects of the type are named by an id that the switch gives out.
func (t Type) HasID() bool { return t != TypeNeighbor && t != TypeRoute && t != TypeInSegment }

// ID names an object. 0 names none, and no id is given out twice.
type ID uint64

const typeShift = 48

// Key names an object or an entry.
type Key struct {
	Type Type
	// Label is an in-segment entry's.
	Label fib.Label
	// ID is the object's own, a route's virtual router, or a neighbour's interface.
	ID ID
	// Prefix is a route's destination, or a neighbour's address at full length.
	Prefix netip.Prefix
}

// Op is what a call does.
type Op uint8

// The four operations.
const (
	Create Op = iota
	Remove
	Set
	Get
)

func (o Op) String() string { return [...]string{"create", "remove", "set", "get"}[o] }

// Call is one operation on one object, and its answer: a create fills in
// Key.ID, and a get the values.
type Call struct {
	Op    Op
	Key   Key
	Attrs []Attribute
	// Fault is nil on success. A call that comes with one is not carried out.
	Fault *Fault
}

// Code is the kind of a fault. Each stands for one of SAI's status codes.
type Code uint8

// The codes from InvalidAttribute on come with the attribute's index.
const (
	Failure Code = iota
	NotSupported
	NotImplemented
	Uninitialized
	InsufficientResources
	InvalidParameter
	InvalidObjectType
	InvalidObjectID
	AlreadyExists
	NotFound
	BufferOverflow
	TableFull
	MandatoryMissing
	InUse
	NotExecuted
	InvalidAttribute
	InvalidValue
	AttrNotImplemented
	AttrNotSupported
	UnknownAttribute
)

// Fault says why a call failed. Such a call has changed nothing.
type Fault struct {
	Code  Code
	Index int
	Cause string
}

// Faultf returns a fault of the call as a whole.
func Faultf(code Code, format string, args ...any) *Fault {
	return &Fault{Code: code, Cause: fmt.Sprintf(format, args...)}
}

// At blames the attribute with this index.
func (f *Fault) At(index int) *Fault {
	f.Index = index
	return f
}
