// Package mirror keeps a plain copy of a switch's routing tables from the
// updates that it is sent, so that tests can judge every single one. It shares
// no code with the reconciler, and knows the P4Infos of v1model, Tofino and SONiC PINS.
package mirror

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Tables is the copy.
type Tables struct {
	catalog *p4rt.Catalog
	pins    bool
	names   map[uint32]string
	byID    map[string]map[uint64]*p4rt.Entity // by table, and the members and groups of each selector
	routes  map[fib.Key]*p4rt.Entity
	slots   int
	sets    int
	// Cost is what a group with these weights takes. By default it is their sum.
	Cost func(weights []int) int
}

// New returns empty tables.
func New(catalog *p4rt.Catalog) *Tables {
	t := &Tables{catalog: catalog, pins: catalog.Tables["vrf_table"] != nil, names: map[uint32]string{}, routes: map[fib.Key]*p4rt.Entity{}}
	t.byID = map[string]map[uint64]*p4rt.Entity{
		"next_hops": {}, "groups": {}, "classes": {}, "members": {}, "selector": {},
		"slices": {}, "slice members": {}, "slice selector": {},
	}
	for _, table := range catalog.Info.GetTables() {
		name := cmp.Or(pinsNames[table.GetPreamble().GetAlias()], table.GetPreamble().GetAlias())
		if t.names[table.GetPreamble().GetId()] = name; t.pins {
			t.byID[name] = map[uint64]*p4rt.Entity{}
		}
	}
	for _, action := range catalog.Info.GetActions() {
		t.names[action.GetPreamble().GetId()] = action.GetPreamble().GetAlias()
	}
	t.Cost = func(weights []int) (sum int) {
		for _, w := range weights {
			sum += w
		}
		return sum
	}
	return t
}

// Use is how much the tables hold.
type Use struct{ Groups, Slots, Members, Classes, NextHops, Routes int }

// Use counts.
func (t *Tables) Use() Use {
	return Use{
		Groups: len(t.byID["selector"]) + t.sets, Slots: t.slots, Members: len(t.byID["members"]),
		Classes: len(t.byID["classes"]), NextHops: len(t.byID["next_hops"]), Routes: len(t.routes),
	}
}

// Place says which table an entity is in, and its id there if it has one.
func (t *Tables) Place(e *p4rt.Entity) (table string, id uint64) {
	prefix := map[uint32]string{t.catalog.Profiles["slice_selector"].GetPreamble().GetId(): "slice "}
	if m := e.GetActionProfileMember(); m != nil {
		return prefix[m.GetActionProfileId()] + "members", uint64(m.GetMemberId())
	}
	if g := e.GetActionProfileGroup(); g != nil {
		return prefix[g.GetActionProfileId()] + "selector", uint64(g.GetGroupId())
	}
	if t.pins {
		return t.names[e.GetTableEntry().GetTableId()], pinsID(e.GetTableEntry())
	}
	for _, m := range e.GetTableEntry().GetMatch() {
		id = p4rt.Uint(m.GetExact().GetValue())
	}
	return t.names[e.GetTableEntry().GetTableId()], id
}

var addressSizes = map[string]int{"ipv4_routes": 4, "ipv4_dscp_routes": 4, "ipv4_table": 4, "ipv6_routes": 16, "ipv6_dscp_routes": 16, "ipv6_table": 16}

// RouteKey says which route an entity is, if it is one.
func (t *Tables) RouteKey(e *p4rt.Entity) (k fib.Key, ok bool) {
	if use := map[string]fib.LabelUse{"labels": fib.Start, "local_labels": fib.End}[t.names[e.GetTableEntry().GetTableId()]]; use != 0 {
		k.Use = use
		for _, m := range e.GetTableEntry().GetMatch() {
			if value := p4rt.Uint(m.GetExact().GetValue()); m.GetFieldId() != t.catalog.Tables["labels"].Field("transit").GetId() {
				k.Label = fib.Label(value)
			} else if value == 1 {
				k.Use = fib.Transit
			}
		}
		return k, true
	}
	size := addressSizes[t.names[e.GetTableEntry().GetTableId()]]
	raw, bits := make([]byte, size), 0
	for _, m := range e.GetTableEntry().GetMatch() {
		if lpm := m.GetLpm(); lpm != nil {
			p4rt.Pad(raw, lpm.GetValue())
			bits = int(lpm.GetPrefixLen())
		} else if !t.pins {
			k.Table = fib.Table(p4rt.Uint(m.GetExact().GetValue()))
		} else if string(m.GetExact().GetValue()) != ownVRF {
			return k, false
		}
	}
	addr, ok := netip.AddrFromSlice(raw)
	k.Prefix = netip.PrefixFrom(addr, bits)
	return k, ok
}

// Stored is the entity that has e's key, or nil.
func (t *Tables) Stored(e *p4rt.Entity) *p4rt.Entity {
	if k, ok := t.RouteKey(e); ok {
		return t.routes[k]
	}
	table, id := t.Place(e)
	return t.byID[table][id]
}

// Apply takes an update. It checks only that the key is new, or known.
func (t *Tables) Apply(u *p4rt.Update) error {
	e := u.GetEntity()
	table, id := t.Place(e)
	k, isRoute := t.RouteKey(e)
	if !isRoute && t.byID[table] == nil {
		return nil
	}
	old := t.Stored(e)
	switch inserting := u.GetType() == p4rt.Update_INSERT; {
	case inserting && old != nil:
		return status.Error(codes.AlreadyExists, "it is there")
	case !inserting && old == nil:
		return status.Error(codes.NotFound, "it is not there")
	case u.GetType() == p4rt.Update_DELETE:
		e = nil
	case !inserting && e.GetActionProfileGroup().GetMaxSize() != old.GetActionProfileGroup().GetMaxSize():
		return status.Error(codes.InvalidArgument, "max_size cannot change")
	}
	if g := e.GetActionProfileGroup(); g.GetMaxSize() > 0 && len(g.GetMembers()) > int(g.GetMaxSize()) {
		return status.Error(codes.InvalidArgument, "it has more members than its max_size")
	}
	t.count(old, -1)
	t.count(e, 1)
	if isRoute {
		store(t.routes, k, e)
	} else {
		store(t.byID[table], id, e)
	}
	return nil
}

func store[K comparable](m map[K]*p4rt.Entity, k K, e *p4rt.Entity) {
	if e == nil {
		delete(m, k)
	} else {
		m[k] = e
	}
}

func (t *Tables) count(e *p4rt.Entity, by int) {
	if table, _ := t.Place(e); strings.HasPrefix(table, "slice") {
		return
	}
	t.slots += by * t.Slots(e)
	if e.GetTableEntry().GetAction().GetActionProfileActionSet() != nil {
		t.sets += by
	}
}

// Slots is what an entity takes of the slots.
func (t *Tables) Slots(e *p4rt.Entity) int {
	// Tofino's driver reserves a power of two, and 128 entries for each word of 120 members.
	if most := int(e.GetActionProfileGroup().GetMaxSize()); most > 0 {
		block := 1
		for block < most || block > 64 && block/128*120 < most {
			block *= 2
		}
		return block
	}
	var weights []int
	for _, m := range e.GetActionProfileGroup().GetMembers() {
		weights = append(weights, int(m.GetWeight()))
	}
	for _, a := range e.GetTableEntry().GetAction().GetActionProfileActionSet().GetActionProfileActions() {
		weights = append(weights, int(a.GetWeight()))
	}
	return t.Cost(weights)
}

// Routes lists the keys of the routes, in order.
func (t *Tables) Routes() []fib.Key {
	return slices.SortedFunc(maps.Keys(t.routes), fib.Key.Compare)
}

// All lists every entity, in a repeatable order.
func (t *Tables) All() (all []*p4rt.Entity) {
	for _, table := range slices.Sorted(maps.Keys(t.byID)) {
		for _, id := range slices.Sorted(maps.Keys(t.byID[table])) {
			all = append(all, t.byID[table][id])
		}
	}
	for _, k := range t.Routes() {
		all = append(all, t.routes[k])
	}
	return all
}
