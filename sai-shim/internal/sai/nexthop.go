package sai

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

func (s *Switch) interfaceOf(neighbor Key) (*object, *Fault) {
	if s.TypeOf(neighbor.ID) != TypeInterface || !neighbor.Prefix.IsSingleIP() {
		return nil, Faultf(InvalidParameter, "a neighbour is named by a router interface that exists and an address")
	}
	return s.objects[neighbor.ID], nil
}

func (s *Switch) findNeighbor(k Key) (*object, *Fault) {
	rif, f := s.interfaceOf(k)
	if f != nil {
		return nil, f
	}
	if o := rif.neighbors[k.Prefix.Addr()]; o != nil {
		return o, nil
	}
	return nil, Faultf(NotFound, "there is no such neighbour")
}

func (s *Switch) createNeighbor(k Key, attrs []Attribute) (*object, *Fault) {
	rif, f := s.interfaceOf(k)
	switch {
	case f != nil:
		return nil, f
	case rif.neighbors[k.Prefix.Addr()] != nil:
		return nil, Faultf(AlreadyExists, "the neighbour is there already")
	case s.left(fib.NextHops) < 1:
		return nil, s.full(fib.NextHops)
	}
	o := s.add(k, attrs)
	if f := s.setHostRoute(o, !o.flag(NeighborNoHostRoute)); f != nil {
		return nil, f
	}
	rif.neighbors[k.Prefix.Addr()], rif.referrers = o, append(rif.referrers, o)
	return o, nil
}

func (s *Switch) removeNeighbor(o *object) {
	s.dropHostRoute(o)
	rif := s.objects[o.ID]
	rif.referrers = without(rif.referrers, o)
	delete(rif.neighbors, o.Prefix.Addr())
}

// Neighbors lists the keys of all the neighbours.
func (s *Switch) Neighbors() (keys []Key) {
	for _, rif := range s.router.referrers {
		for _, o := range rif.referrers {
			if o.Type == TypeNeighbor {
				keys = append(keys, o.Key)
			}
		}
	}
	return keys
}

func (s *Switch) setHostRoute(neighbor *object, wanted bool) *Fault {
	// A link-local address is not routed (RFC 4291, section 2.5.6; RFC 3927, section 2.7).
	if !wanted || neighbor.Prefix.Addr().IsLinkLocalUnicast() {
		s.dropHostRoute(neighbor)
		return nil
	}
	e, f := s.occupy(entryKey{prefix: neighbor.Prefix}, tableOf(fib.Key{Prefix: neighbor.Prefix}))
	if f == nil && !slices.Contains(e.hosts, neighbor) {
		e.hosts = append(e.hosts, neighbor)
	}
	return f
}

func (s *Switch) dropHostRoute(neighbor *object) {
	if e := s.entries[entryKey{prefix: neighbor.Prefix}]; e != nil && slices.Contains(e.hosts, neighbor) {
		e.hosts = without(e.hosts, neighbor)
		s.vacate(e)
	}
}

func (s *Switch) createNextHop(attrs []Attribute) (*object, *Fault) {
	labelled := Choice(attrs[Index(attrs, NextHopType)].Number) == MPLS
	if at := Index(attrs, NextHopLabels); at >= 0 && !labelled {
		return nil, Faultf(InvalidAttribute, "only an MPLS next hop has labels").At(at)
	}
	if s.nextHopsLeft(labelled) < 1 {
		return nil, s.full(fib.NextHops)
	}
	o := s.add(Key{Type: TypeNextHop}, attrs)
	o.address = o.values[NextHopIP].IP
	return o, nil
}

func (s *Switch) createGroup(attrs []Attribute) (*object, *Fault) {
	if s.cfg.Strict && s.left(fib.Groups) < 1 {
		return nil, s.full(fib.Groups)
	}
	return s.add(Key{Type: TypeGroup}, attrs), nil
}

func (s *Switch) createMember(attrs []Attribute) (*object, *Fault) {
	weight := 1
	if at := Index(attrs, MemberWeight); at >= 0 {
		weight = int(attrs[at].Number)
	}
	if f := s.admitWeight(s.objects[ID(attrs[Index(attrs, MemberGroup)].Number)], weight); f != nil {
		return nil, f
	}
	return s.add(Key{Type: TypeMember}, attrs), nil
}
