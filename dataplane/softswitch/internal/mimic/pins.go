package mimic

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
)

// PINS is SONiC's P4Runtime server. It takes entries in every table of the
// P4Info, and forwards by those of routing, admission and the first two ACLs.
type PINS struct {
	catalog *p4rt.Catalog
	actions map[uint32]*action
	site    Site

	mu     sync.RWMutex
	tables map[uint32]*table
	// users counts the entries that refer to each entry.
	users   map[reference]int
	routing *routing
}

type table struct {
	*p4rt.Table
	name, role   string
	capacity     int
	restrictions []restriction
	entries      map[string]*entry
}

type action struct {
	*p4rt.ActionInfo
	restrictions []restriction
}

// NewPINS takes the sizes, references and restrictions from the P4Info.
func NewPINS(config *p4rt.ForwardingPipelineConfig, options store.Options, site Site) (*PINS, error) {
	p := &PINS{
		catalog: p4rt.NewCatalog(config.GetP4Info()), site: site,
		actions: map[uint32]*action{}, tables: map[uint32]*table{}, users: map[reference]int{},
	}
	for _, name := range []string{vrfs, preIngress, admission, ingressACL, interfaces, neighbors, nextHops, groups, ipv4Routes, ipv6Routes} {
		if p.catalog.Tables[name] == nil {
			return nil, fmt.Errorf("the P4Info is not one for SONiC PINS: it has no %s", name)
		}
	}
	for _, a := range p.catalog.Info.GetActions() {
		p.actions[a.GetPreamble().GetId()] = &action{a, restrictionsOf(a.GetPreamble(), "action_restriction")}
	}
	for _, t := range p.catalog.Info.GetTables() {
		pre := t.GetPreamble()
		p.tables[pre.GetId()] = &table{
			Table: t, name: pre.GetAlias(), role: cmp.Or(annotated(pre.GetAnnotations(), "p4runtime_role")...), capacity: int(t.GetSize()),
			restrictions: restrictionsOf(pre, "entry_restriction"), entries: map[string]*entry{},
		}
	}
	for name, size := range options.Tables {
		if p.table(name) == nil {
			return nil, fmt.Errorf("the switch has a capacity set for table %q, which this pipeline lacks", name)
		}
		p.table(name).capacity = store.Limit(p.table(name).capacity, size)
	}
	selector := p.catalog.Profiles["wcmp_group_selector"]
	if selector.GetSumOfMembers() != nil {
		return nil, errors.New("unsupported: sum_of_members in wcmp_group_selector")
	}
	var err error
	p.routing, err = newRouting(store.Options{
		Groups: options.Groups, Members: store.Limit(options.Members, int(selector.GetSize())),
		GroupSize: store.Limit(options.GroupSize, int(selector.GetMaxGroupSize())),
	})
	return p, err
}

func (p *PINS) table(name string) *table {
	return p.tables[p.catalog.Tables[name].GetPreamble().GetId()]
}

// admits lets the default role into every table.
func (t *table) admits(role string) bool { return role == "" || role == t.role }

// Usage is that of the WCMP groups, under the built-in pipeline's name for their selector.
func (p *PINS) Usage(selector string) store.Usage { return p.routing.Usage(selector) }

// CheckBatch refuses one that names an entry twice.
func (p *PINS) CheckBatch(updates []*p4rt.Update) error {
	seen := map[reference]bool{}
	for _, u := range updates {
		if e, err := p.decodeKey(u.GetEntity()); err == nil {
			if seen[e.reference] {
				return invalid("the batch has an entry of %s twice", e.table.name)
			}
			seen[e.reference] = true
		}
	}
	return nil
}

// Apply carries out one update. A refused one changes nothing.
func (p *PINS) Apply(role string, u *p4rt.Update) error {
	e, err := p.decodeKey(u.GetEntity())
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	t, kind := e.table, u.GetType()
	old := t.entries[e.key]
	switch {
	case !t.admits(role):
		return status.Errorf(codes.PermissionDenied, "%s is for the role %q, not %q", t.name, t.role, role)
	case kind < p4rt.Update_INSERT || kind > p4rt.Update_DELETE:
		return invalid("the update's type is %v", kind)
	case kind == p4rt.Update_INSERT && old != nil:
		return status.Error(codes.AlreadyExists, "the entry exists already")
	case kind != p4rt.Update_INSERT && old == nil:
		return status.Error(codes.NotFound, "the entry does not exist")
	case kind == p4rt.Update_DELETE && p.users[e.reference] > 0:
		return invalid("%d entries refer to this one of %s", p.users[e.reference], t.name)
	case kind == p4rt.Update_DELETE:
	case old == nil && len(t.entries) >= t.capacity:
		return status.Errorf(codes.ResourceExhausted, "%s is full, with %d entries", t.name, t.capacity)
	default:
		if err := p.decodeRest(e); err != nil {
			return err
		}
	}
	if err := p.routing.apply(kind, e); err != nil {
		return err
	}
	p.refer(old, -1)
	if delete(t.entries, e.key); kind != p4rt.Update_DELETE {
		t.entries[e.key] = e
		p.refer(e, 1)
	}
	return nil
}

func (p *PINS) refer(e *entry, by int) {
	if e == nil {
		return
	}
	for _, r := range e.refersTo {
		if p.users[r] += by; p.users[r] == 0 {
			delete(p.users, r)
		}
	}
}

// Read gives all the entries of the role's tables, as they were written, and with the ACL's counts. PINS takes no narrower filter.
func (p *PINS) Read(role string, filter *p4rt.Entity, emit func(*p4rt.Entity)) error {
	if e := filter.GetTableEntry(); e == nil || proto.Size(e) > 0 {
		return unimplemented("reading anything but all table entries is")
	}
	var all []*entry
	p.mu.RLock()
	for _, t := range p.tables {
		if t.admits(role) {
			all = slices.AppendSeq(all, maps.Values(t.entries))
		}
	}
	p.mu.RUnlock()
	for _, e := range all {
		read := e.TableEntry
		if hits := e.hits.Load(); hits > 0 {
			read = proto.CloneOf(read)
			read.CounterData = &p4rt.CounterData{PacketCount: hits}
		}
		emit(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: read}})
	}
	return nil
}
