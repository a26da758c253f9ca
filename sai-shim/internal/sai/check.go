package sai

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Labels below 16 are reserved (RFC 3032, section 2.1).
const (
	implicitNull = 3
	firstLabel   = 16
)

// Check finds the faults of a call's attributes that need no switch to be seen.
func Check(c *Call) *Fault {
	if c.Op == Set && len(c.Attrs) != 1 || c.Op == Get && len(c.Attrs) == 0 {
		return Faultf(InvalidParameter, "a set takes one attribute, and a get at least one")
	}
	for i, a := range c.Attrs {
		spec := a.ID.Spec()
		switch {
		case spec.Of != c.Key.Type:
			return Faultf(UnknownAttribute, "the attribute is a %s's", spec.Of).At(i)
		case c.Op == Get:
			continue
		case spec.Access == readOnly:
			return Faultf(InvalidAttribute, "the attribute can only be read").At(i)
		case c.Op == Set && spec.Access&OnSet == 0:
			return Faultf(InvalidAttribute, "the attribute can be given only on create").At(i)
		case Index(c.Attrs, a.ID) != i:
			return Faultf(InvalidAttribute, "the attribute is given twice").At(i)
		}
		if f := checkValue(a); f != nil {
			return f.At(i)
		}
	}
	if c.Op == Create && !complete(c) {
		return Faultf(MandatoryMissing, "a mandatory attribute is missing")
	}
	return nil
}

func complete(c *Call) bool {
	needs := func(id AttrID, choice Choice, then AttrID) bool {
		i := Index(c.Attrs, id)
		return i >= 0 && Choice(c.Attrs[i].Number) == choice && Index(c.Attrs, then) < 0
	}
	return !slices.ContainsFunc(mandatory[c.Key.Type], func(id AttrID) bool { return Index(c.Attrs, id) < 0 }) &&
		!needs(InterfaceType, OnPort, InterfacePort) && !needs(NextHopType, MPLS, NextHopLabels)
}

func checkValue(a Attribute) *Fault {
	switch spec := a.ID.Spec(); {
	case spec.Kind == KindChoice && !slices.Contains(spec.Choices, Choice(a.Number)):
		return Faultf(AttrNotSupported, "its type or action is not supported")
	case spec.Kind == KindIP && !a.IP.IsValid():
		return Faultf(InvalidValue, "the address is neither IPv4 nor IPv6")
	case spec.Kind == KindMAC && spec.Of != TypeNeighbor && a.MAC[0]&1 != 0:
		return Faultf(InvalidValue, "a router's MAC cannot be a group address")
	}
	switch a.ID {
	case RouterIPv4, RouterIPv6, InterfaceIPv4, InterfaceIPv6:
		if a.Number == 0 {
			return Faultf(AttrNotSupported, "the pipeline cannot turn off one address family")
		}
	case MemberWeight:
		if a.Number == 0 {
			return Faultf(InvalidValue, "a weight is at least 1")
		}
	case InSegmentPops:
		if a.Number > 1 {
			return Faultf(AttrNotSupported, "an in-segment entry pops one label at most")
		}
	case NextHopLabels:
		if slices.ContainsFunc(a.List, func(label uint64) bool { return label > uint64(fib.MaxLabel) }) {
			return Faultf(InvalidValue, "a label has 20 bits")
		}
		if len(a.List) > 1 || slices.Contains(a.List, 0) {
			return Faultf(AttrNotSupported, "a next hop pushes one label at most, and not label 0")
		}
	default:
	}
	return nil
}

// checkNames sees that each id names an object of a type that it may.
func (s *Switch) checkNames(c *Call) *Fault {
	for i, a := range c.Attrs {
		spec := a.ID.Spec()
		isEntry := spec.Of == TypeRoute || spec.Of == TypeInSegment
		if spec.Kind != KindID || isEntry && a.Number == 0 {
			continue
		}
		switch o := s.objects[ID(a.Number)]; {
		case o == nil:
			return Faultf(InvalidValue, "it names an object that does not exist").At(i)
		case !slices.Contains(spec.names, o.Type):
			return Faultf(InvalidValue, "it cannot name a %s there", o.Type).At(i)
		case o.Type == TypePort && (o == s.cpu) != isEntry:
			return Faultf(InvalidValue, "a route can name only the CPU port, and an interface only a front port").At(i)
		}
	}
	return nil
}
