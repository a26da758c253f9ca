package sai

import (
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
)

// entryKey is a prefix, or else a label.
type entryKey struct {
	prefix netip.Prefix
	label  fib.Label
}

// An entry is a place in a route or label table. It is held by a route or an
// in-segment entry, by neighbours with that address, or by both.
type entry struct {
	entryKey
	rule
	created bool
	hosts   []*object
	at      int // in the entries of its next hop

	dirty bool
	// sent says that the plane has it, and sentEnding as a label that ends here.
	sent, sentEnding bool
}

// A rule is the attributes of a route or an in-segment entry.
type rule struct {
	action  Choice
	nextHop *object
	pops    bool
}

func (e *entry) held() bool { return e.created || len(e.hosts) > 0 }

func (s *Switch) keyOf(k Key) (entryKey, *Fault) {
	switch {
	case k.Type == TypeInSegment && (k.Label < firstLabel || k.Label > fib.MaxLabel):
		return entryKey{}, Faultf(InvalidParameter, "an in-segment entry's label runs from %d to %d", firstLabel, fib.MaxLabel)
	case k.Type == TypeInSegment:
		return entryKey{label: k.Label}, nil
	case k.ID != s.router.ID:
		return entryKey{}, Faultf(InvalidParameter, "only the default virtual router is supported")
	case !k.Prefix.IsValid():
		return entryKey{}, Faultf(InvalidParameter, "the destination is not an IPv4 or IPv6 prefix")
	}
	return entryKey{prefix: k.Prefix.Masked()}, nil
}

func (s *Switch) doEntry(c *Call) *Fault {
	k, f := s.keyOf(c.Key)
	if f != nil {
		return f
	}
	e := s.entries[k]
	switch exists := e != nil && e.created; {
	case c.Op == Create && exists:
		return Faultf(AlreadyExists, "the %s is there already", c.Key.Type)
	case c.Op == Create:
		r := s.amended(rule{action: Forward}, c.Attrs)
		if e, f = s.occupy(k, tableOf(k.key(r.ends()))); f == nil {
			e.created = true
			e.follow(r)
		}
		return f
	case !exists:
		return Faultf(NotFound, "there is no such %s", c.Key.Type)
	case c.Op == Remove:
		e.created = false
		s.vacate(e)
		e.follow(rule{})
	case c.Op == Set:
		return s.amend(e, c.Attrs)
	default:
		for i := range c.Attrs {
			c.Attrs[i].Value = Value{Number: e.get(c.Attrs[i].ID)}
		}
	}
	return nil
}

func (s *Switch) amended(r rule, attrs []Attribute) rule {
	for _, a := range attrs {
		switch a.ID {
		case RouteAction, InSegmentAction:
			r.action = Choice(a.Number)
		case InSegmentPops:
			r.pops = a.Number != 0
		default:
			r.nextHop = s.objects[ID(a.Number)]
		}
	}
	return r
}

func (s *Switch) amend(e *entry, attrs []Attribute) *Fault {
	r := s.amended(e.rule, attrs)
	if from, to := tableOf(e.place()), tableOf(e.key(r.ends())); from != to {
		if s.left(to) < 1 {
			return s.full(to)
		}
		s.used[from]--
		s.used[to]++
	}
	e.follow(r)
	s.mark(e)
	return nil
}

func (e *entry) get(id AttrID) uint64 {
	switch {
	case id == RouteFamily:
		return uint64(familyOf(e.prefix))
	case id == RouteAction || id == InSegmentAction:
		return uint64(e.action)
	case id == InSegmentPops && e.pops:
		return 1
	case id != InSegmentPops && e.nextHop != nil:
		return uint64(e.nextHop.ID)
	}
	return 0
}

// follow takes a new rule, and moves the entry's reference.
func (e *entry) follow(r rule) {
	if old := e.nextHop; old != nil {
		end := len(old.entries) - 1
		last := old.entries[end]
		old.entries[e.at], last.at = last, e.at
		old.entries[end], old.entries = nil, old.entries[:end]
	}
	if e.rule = r; r.nextHop != nil {
		e.at, r.nextHop.entries = len(r.nextHop.entries), append(r.nextHop.entries, e)
	}
}

// occupy finds room for an entry, which the caller must then hold.
func (s *Switch) occupy(k entryKey, table fib.ResourceName) (*entry, *Fault) {
	e := s.entries[k]
	if e == nil || !e.held() {
		if s.left(table) < 1 {
			return nil, s.full(table)
		}
		if e == nil {
			e = &entry{entryKey: k}
			s.entries[k] = e
		}
		s.used[table]++
		s.added = e
	}
	s.mark(e)
	return e, nil
}

// vacate is called when one of an entry's holders has gone.
func (s *Switch) vacate(e *entry) {
	if s.mark(e); !e.held() {
		s.used[tableOf(e.place())]--
	}
}

func (s *Switch) mark(e *entry) {
	if !e.dirty {
		e.dirty, s.dirty = true, append(s.dirty, e)
	}
}
