package reconcile

import (
	"cmp"
	"maps"
	"net/netip"
	"sync"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

// mappedTables is a user's program.
type mappedTables struct {
	*p4map.Program
	// solo says that a route reaches a single next hop only through the selector. Each next hop then has a
	// member of its own, and an entry in any table of groups, so that a route without a group is never dark.
	solo bool
	// lastID is the greatest id of a group. The entries of single next hops come after it.
	lastID budget.ID
}

// The last copies of a next hop are never in a group. Those of next hop 0 drop and punt.
const (
	soloCopy memberID = 1<<copyBits - 1
	puntCopy memberID = soloCopy - 1
	// soloShare is the part of a selector that is set aside for single next hops.
	soloShare, mostSolos = 4, 1024
)

func soloMember(id budget.ID) memberID { return memberID(id)<<copyBits | soloCopy }

// NewMappedSchema binds a mapping to the pipeline.
func NewMappedSchema(info *p4rt.P4Info, file *p4map.File) (*Schema, error) {
	p, err := file.Bind(info)
	if err != nil {
		return nil, err
	}
	t := &mappedTables{Program: p}
	s := &Schema{Sizes: budget.Sizes{GroupSize: 1, Tables: map[fib.ResourceName]int{fib.Groups: 1, fib.Members: 1}}, mapped: t, tables: tablesByID(info)}
	for _, r := range p.Routes {
		t.solo = t.solo || r != nil && r.NextHop == nil
	}
	t.lastID = t.greatestID()
	hops := int(t.lastID)
	for _, r := range p.NextHops {
		hops = min(hops, cmp.Or(r.Key.Size, hops))
	}
	if g := p.Groups; g != nil {
		s.Sizes, hops = t.groupSizes(hops)
		s.groupSelector = selectorSchema{profile: g.Selector.GetPreamble().GetId(), oneShotOnly: g.Form == fib.OneShot}
	}
	s.Sizes.LastID, s.Sizes.Tables[fib.NextHops] = t.lastID, hops
	for i, name := range []fib.ResourceName{fib.IPv4Routes, fib.IPv6Routes} {
		if p.Routes[i] != nil {
			s.Sizes.Tables[name] = p.Routes[i].Size
		}
	}
	s.layout = func(r *Reconciler) layout { return &mapped{Reconciler: r, mappedTables: t, known: newMappedState()} }
	return s, nil
}

// greatestID fits in every field that takes an id.
func (t *mappedTables) greatestID() budget.ID {
	bits := idBits
	fit := func(width int) { bits = min(bits, cmp.Or(width, bits)) }
	groupBits := func(width int) int { return width - map[bool]int{true: 1}[t.solo] }
	for _, r := range t.Routes {
		if r != nil && r.NextHop != nil {
			fit(r.NextHop.Bits(p4map.NextHop))
		}
		if r != nil && r.Group != nil {
			fit(groupBits(min(r.Group.Bits(p4map.Group), t.Groups.Key.Bits(p4map.Group))))
		}
	}
	for _, r := range t.NextHops {
		fit(r.Key.Bits(p4map.NextHop))
		fit(r.Call.Bits(p4map.NextHop))
	}
	if t.Groups != nil {
		fit(t.Groups.Member.Bits(p4map.NextHop))
	}
	return 1<<bits - 1
}

// groupSizes leaves out what single next hops take, and returns how many of those there may then be.
func (t *mappedTables) groupSizes(hops int) (budget.Sizes, int) {
	s := selectorSizes(t.Groups.Selector)
	const widest = int(puntCopy - ownMember) // the last bucket's id stays below those of single next hops
	s.GroupSize = min(cmp.Or(s.GroupSize, widest), widest)
	slots := cmp.Or(s.Tables[fib.Members], int(t.lastID))
	groups := slots
	if t.Groups.Key != nil {
		groups = cmp.Or(t.Groups.Key.Size, groups)
	}
	if t.solo {
		hops = max(1, min(hops, mostSolos, slots/soloShare, groups/soloShare))
		slots, groups = max(1, slots-hops-int(soloCopy-puntCopy+1)), max(1, groups-hops)
	}
	s.Tables[fib.Members], s.Tables[fib.Groups] = slots, min(groups, int(t.lastID))
	return s, hops
}

// mappedState is what the tables of a program may not tell: the ids of next hops, and which routes are to the CPU.
type mappedState struct {
	hops  map[budget.ID]fib.NextHop
	local map[netip.Prefix]bool
	macs  map[fib.Port]fib.MAC
}

func newMappedState() mappedState {
	return mappedState{hops: map[budget.ID]fib.NextHop{}, local: map[netip.Prefix]bool{}}
}

func numeral[T ~uint16 | ~uint32](n T) string { return string(number(n)) }

func (s mappedState) values(id budget.ID, h fib.NextHop) (v p4map.Values) {
	v[p4map.NextHop], v[p4map.Port] = numeral(id), numeral(h.Port)
	v[p4map.MAC], v[p4map.RouterMAC] = string(macBytes(h.MAC)), string(macBytes(s.macs[h.Port]))
	return v
}

type mapped struct {
	*Reconciler
	*mappedTables
	// mu is held to change known, and by an audit to copy it.
	mu    sync.Mutex
	known mappedState
}

func (m *mapped) change(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *mapped) copyKnown() (s mappedState) {
	m.change(func() { s = mappedState{maps.Clone(m.known.hops), maps.Clone(m.known.local), m.known.macs} })
	return s
}

func (m *mapped) adopt(c *Contents) {
	m.change(func() { m.known.hops, m.known.local = maps.Clone(c.NextHops), c.local })
}

func (*mapped) sweep()                 {}
func (*mapped) untidy() bool           { return false }
func (*mapped) watch(budget.ID) []byte { return nil }

func (m *mapped) memberAction(id budget.ID) *p4rt.Action {
	return m.Groups.Member.Encode(m.known.values(id, m.known.hops[id]))
}

func groupValues(id budget.ID) (v p4map.Values) {
	v[p4map.Group] = numeral(id)
	return v
}

func (t *mappedTables) groupEntry(id budget.ID, action *p4rt.TableAction) *p4rt.Entity {
	e := t.Groups.Key.Encode(groupValues(id))
	e.Action = action
	return entity(e)
}

func (t *mappedTables) hasGroupTable() bool { return t.Groups != nil && t.Groups.Key != nil }

func (t *mappedTables) soloKey(id budget.ID) budget.ID { return t.lastID + 1 + id }

func (t *mappedTables) routesFor(p netip.Prefix) *p4map.Routes {
	if p.Addr().Is4() {
		return t.Routes[0]
	}
	return t.Routes[1]
}

// trapsFor keeps to single addresses, since a wider rule would win over the routes inside it.
func (t *mappedTables) trapsFor(p netip.Prefix) (entries []*p4rt.Entity) {
	var v p4map.Values
	v[p4map.Address] = string(p4rt.Canonical(p.Addr().AsSlice()))
	for _, r := range t.Traps {
		if r.Key.Bits(p4map.Address) == p.Bits() && p.IsSingleIP() {
			entries = append(entries, entity(r.Encode(v)))
		}
	}
	return entries
}
