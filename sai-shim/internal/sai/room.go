package sai

import (
	"math"

	"github.com/headgate/headgate/dataplane/fib"
)

// LargestGroup is the most slots that the pipeline has for one group.
const LargestGroup = 1024

// elasticGroups is what the switch says that it holds when it refuses no group.
// SONiC stops making groups at this number, and would never reach the budget's help.
const elasticGroups = math.MaxInt32

func (s *Switch) capacity(name fib.ResourceName) int {
	n, ok := s.capacities[name]
	if !ok {
		n = s.plane.Capacity(name)
		s.capacities[name] = n
	}
	return n
}

// left is negative where the switch has turned out smaller than it said.
func (s *Switch) left(name fib.ResourceName) int { return s.capacity(name) - s.used[name] }

func (s *Switch) full(name fib.ResourceName) *Fault {
	return Faultf(TableFull, "the table of %s is full at %d", name, s.capacity(name))
}

// overfull asks the plane afresh whether a table holds fewer entries than there are.
func (s *Switch) overfull() bool {
	clear(s.capacities)
	for name := range s.used {
		if name != fib.Groups && name != fib.Members && s.left(name) < 0 {
			return true
		}
	}
	return false
}

// charge counts an object in or out. Groups and members are counted as a chip
// would, which matters only in strict mode.
func (s *Switch) charge(o *object, by int) {
	switch o.Type {
	case TypeGroup:
		s.used[fib.Groups] += by
	case TypeMember:
		s.used[fib.Members] += by * int(o.number(MemberWeight))
	case TypeNeighbor:
		s.used[fib.NextHops] += by
	case TypeNextHop:
		// One without a label shares its neighbour's entry.
		if s.nextHops += by; o.choice(NextHopType) == MPLS {
			s.used[fib.NextHops] += by
		}
	default:
	}
}

func (s *Switch) nextHopsLeft(labelled bool) int {
	left := s.capacity(fib.NextHops) - s.nextHops
	if labelled {
		return min(left, s.left(fib.NextHops))
	}
	return left
}

func (s *Switch) admitWeight(group *object, more int) *Fault {
	if !s.cfg.Strict || more <= 0 {
		return nil
	}
	size := more
	for _, member := range group.referrers {
		size += int(member.number(MemberWeight))
	}
	if size > s.cfg.GroupSize {
		return Faultf(TableFull, "the group's weights would sum to more than %d", s.cfg.GroupSize)
	}
	if more > s.left(fib.Members) {
		return s.full(fib.Members)
	}
	return nil
}

// Available is how many more objects of a type there is room for. The choice
// is a route's or a neighbour's address family, or a next hop's type.
//
// Outside strict mode, groups and members are never refused; their room is
// what the budget has left before it has to degrade some.
func (s *Switch) Available(t Type, choice Choice) (n int, ok bool) {
	clear(s.capacities)
	defer clear(s.capacities)
	for table, size := range s.shown {
		s.capacities[table] = min(s.capacity(table), size)
	}
	routes := fib.IPv4Routes
	if choice == IPv6 {
		routes = fib.IPv6Routes
	}
	switch t {
	case TypeRouter:
	case TypePort:
		n = int(fib.MaxPort) + 1 - len(s.ports)
	case TypeInterface:
		for _, port := range s.ports {
			n += 1 - len(port.referrers)
		}
	case TypeRoute:
		n = s.left(routes)
	case TypeInSegment:
		n = s.left(fib.Labels)
	case TypeNeighbor:
		n = min(s.left(routes), s.left(fib.NextHops))
	case TypeNextHop:
		n = s.nextHopsLeft(choice == MPLS)
	case TypeGroup:
		n = s.budgetLeft(fib.Groups)
	case TypeMember:
		n = s.budgetLeft(fib.Members)
	default:
		return 0, false
	}
	return max(n, 0), true
}

func (s *Switch) budgetLeft(name fib.ResourceName) int {
	if target, ok := s.plane.(Target); ok && !s.cfg.Strict {
		return target.Free(name)
	}
	return s.left(name)
}

// size answers the switch's attributes that are about room.
func (s *Switch) size(id AttrID) (int, bool) {
	switch id {
	case SwitchPortCount:
		return len(s.ports), true
	case SwitchGroupSize:
		return s.cfg.GroupSize, true
	case SwitchGroups:
		if s.cfg.Strict {
			return s.capacity(fib.Groups), true
		}
		return elasticGroups, true
	case SwitchFreeIPv4Routes:
		return s.Available(TypeRoute, IPv4)
	case SwitchFreeIPv6Routes:
		return s.Available(TypeRoute, IPv6)
	case SwitchFreeIPv4Neighbors:
		return s.Available(TypeNeighbor, IPv4)
	case SwitchFreeIPv6Neighbors:
		return s.Available(TypeNeighbor, IPv6)
	case SwitchFreeIPv4NextHops, SwitchFreeIPv6NextHops:
		return s.Available(TypeNextHop, IP)
	case SwitchFreeGroups:
		return s.Available(TypeGroup, ECMP)
	case SwitchFreeMembers:
		return s.Available(TypeMember, ECMP)
	default:
		return 0, false
	}
}
