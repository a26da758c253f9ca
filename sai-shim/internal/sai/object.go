package sai

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// An object is anything but a route or an in-segment entry, of which there are
// too many for this form.
type object struct {
	Key
	values map[AttrID]Value
	// referrers and entries name the object, and so keep it in use.
	referrers []*object
	entries   []*entry

	// way is where the object sent packets at the last flush.
	way   way
	stale bool

	// address is a next hop's.
	address netip.Addr
	// ports and neighbors are an interface's.
	ports     []*object
	neighbors map[netip.Addr]*object
}

func (o *object) number(id AttrID) uint64 {
	if v, ok := o.values[id]; ok {
		return v.Number
	}
	return id.Spec().preset
}

func (o *object) choice(id AttrID) Choice { return Choice(o.number(id)) }
func (o *object) flag(id AttrID) bool     { return o.number(id) != 0 }

func (s *Switch) named(o *object, id AttrID) *object { return s.objects[ID(o.number(id))] }

func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}

func (s *Switch) add(k Key, attrs []Attribute) *object {
	o := &object{Key: k, values: make(map[AttrID]Value, len(attrs))}
	if k.Type.HasID() {
		s.serial++
		o.ID = ID(k.Type)<<typeShift | s.serial
		s.objects[o.ID] = o
	}
	for _, a := range attrs {
		s.store(o, a)
	}
	return o
}

func (s *Switch) store(o *object, a Attribute) {
	if a.ID.Spec().Kind == KindID {
		if old := s.named(o, a.ID); old != nil {
			old.referrers = without(old.referrers, o)
		}
		to := s.objects[ID(a.Number)]
		to.referrers = append(to.referrers, o)
	}
	a.List = slices.Clone(a.List)
	o.values[a.ID] = a.Value
}

func (s *Switch) find(t Type, id ID) (*object, *Fault) {
	switch o := s.objects[id]; {
	case id == 0:
		return nil, Faultf(InvalidObjectID, "the id of the %s is null", t)
	case id>>typeShift != ID(t):
		return nil, Faultf(InvalidObjectType, "the id is not a %s's", t)
	case o == nil:
		return nil, Faultf(NotFound, "there is no such %s", t)
	default:
		return o, nil
	}
}

func (s *Switch) create(c *Call) (f *Fault) {
	var o *object
	switch c.Key.Type {
	case TypeSwitch:
		o, f = s.createSwitch(c.Attrs)
	case TypePort:
		o, f = s.createPort(c.Attrs)
	case TypeInterface:
		o, f = s.createInterface(c.Attrs)
	case TypeNeighbor:
		o, f = s.createNeighbor(c.Key, c.Attrs)
	case TypeNextHop:
		o, f = s.createNextHop(c.Attrs)
	case TypeGroup:
		o, f = s.createGroup(c.Attrs)
	case TypeMember:
		o, f = s.createMember(c.Attrs)
	default:
		f = Faultf(NotSupported, "only the default virtual router is supported")
	}
	if f == nil {
		c.Key.ID = o.ID
		s.charge(o, 1)
		s.touch(o)
	}
	return f
}

func (s *Switch) doObject(c *Call) (f *Fault) {
	var o *object
	if c.Key.Type == TypeNeighbor {
		o, f = s.findNeighbor(c.Key)
	} else {
		o, f = s.find(c.Key.Type, c.Key.ID)
	}
	switch {
	case f != nil:
		return f
	case c.Op == Remove:
		return s.remove(o)
	case c.Op == Set:
		return s.set(o, c.Attrs[0])
	}
	for i := range c.Attrs {
		a := &c.Attrs[i]
		room := a.Number
		if a.Value = s.get(o, a.ID); uint64(len(a.List)) > room {
			f = Faultf(BufferOverflow, "the list has %d items", len(a.List))
		}
	}
	return f
}

func (s *Switch) remove(o *object) *Fault {
	if o == s.self || o == s.router || o == s.cpu {
		return Faultf(InUse, "this %s lasts as long as the switch", o.Type)
	}
	if len(o.referrers)+len(o.entries) > 0 {
		return Faultf(InUse, "the %s is in use", o.Type)
	}
	s.touch(o)
	s.charge(o, -1)
	for id := range o.values {
		if id.Spec().Kind == KindID {
			to := s.named(o, id)
			to.referrers = without(to.referrers, o)
		}
	}
	switch o.Type {
	case TypeNeighbor:
		s.removeNeighbor(o)
		return nil
	case TypePort:
		// A bundle may still list it.
		delete(o.values, PortAdminUp)
		s.ports = without(s.ports, o)
	default:
	}
	delete(s.objects, o.ID)
	return nil
}

func (s *Switch) set(o *object, a Attribute) (f *Fault) {
	switch a.ID {
	case MemberWeight:
		f = s.admitWeight(s.named(o, MemberGroup), int(a.Number)-int(o.number(MemberWeight)))
	case NeighborNoHostRoute:
		f = s.setHostRoute(o, a.Number == 0)
	default:
	}
	if f == nil {
		s.charge(o, -1)
		s.store(o, a)
		s.charge(o, 1)
		s.touch(o)
	}
	return f
}

func (s *Switch) get(o *object, id AttrID) Value {
	if n, ok := s.size(id); ok {
		return Value{Number: uint64(n)}
	}
	switch id {
	case SwitchRouter:
		return Value{Number: uint64(s.router.ID)}
	case SwitchCPUPort:
		return Value{Number: uint64(s.cpu.ID)}
	case SwitchPorts:
		return idsOf(s.ports)
	case GroupMembers:
		return idsOf(o.referrers)
	case GroupCount:
		return Value{Number: uint64(len(o.referrers))}
	case RouterMAC, InterfaceMAC:
		return Value{MAC: s.macOf(o)}
	case NeighborFamily:
		return Value{Number: uint64(familyOf(o.Prefix))}
	case PortStatus:
		if o.flag(PortAdminUp) {
			return Value{Number: uint64(Up)}
		}
		return Value{Number: uint64(Down)}
	default:
		v := o.values[id]
		v.Number, v.List = o.number(id), slices.Clone(v.List)
		return v
	}
}

func idsOf(objects []*object) (v Value) {
	for _, o := range objects {
		v.List = append(v.List, uint64(o.ID))
	}
	return v
}

func familyOf(p netip.Prefix) Choice {
	if p.Addr().Is4() {
		return IPv4
	}
	return IPv6
}

// macOf is an interface's own MAC, or else the virtual router's, or else the switch's.
func (s *Switch) macOf(o *object) fib.MAC {
	if v, ok := o.values[InterfaceMAC]; ok {
		return v.MAC
	}
	if v, ok := s.router.values[RouterMAC]; ok {
		return v.MAC
	}
	return s.self.values[SwitchMAC].MAC
}

func (s *Switch) createSwitch(attrs []Attribute) (*object, *Fault) {
	if _, ok := s.self.values[SwitchInit]; ok {
		return nil, Faultf(AlreadyExists, "there is a switch already")
	}
	for _, a := range attrs {
		s.store(s.self, a)
	}
	return s.self, nil
}
