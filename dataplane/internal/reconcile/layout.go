package reconcile

import (
	"context"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A layout is how a pipeline holds everything but groups: Headgate's own, that of PINS, or a user's.
type layout interface {
	// write queues an op on a next hop, class or route.
	write(*budget.Op)
	// read may run beside the others, so it touches nothing of theirs.
	read(context.Context, tableReader, *Contents) error
	adopt(*Contents)
	setUp(ctx context.Context, from tableReader, s Setup, note func(what string) func(error)) error
	// sweep queues what follows from the ops so far, and untidy says that there is any.
	sweep()
	untidy() bool
	// watch is the port whose failure takes a next hop out of its groups, or nil.
	watch(budget.ID) []byte
}

// Schema is what the reconciler needs of a pipeline, with the ids that its P4Info gives.
type Schema struct {
	// Sizes is what the pipeline says that it holds.
	Sizes budget.Sizes

	groupSelector, sliceSelector        selectorSchema
	counted                             object // the table with the class counters, if any
	arrivals, departures, drops, probes uint32 // the port counters, if any
	sliceSets                           uint32 // their counters, if any
	dropReasons                         int
	switching                           switchingTables // without ids where the pipeline has none
	packet                              packetFields
	layout                              func(*Reconciler) layout
	pins                                *pinsTables   // nil in our own pipeline
	mapped                              *mappedTables // nil but in a user's program
	tables                              map[uint32]*p4rt.Table
	features                            []string
}

// NewSchema fails, naming what is missing, if the pipeline is not one for the platform.
func NewSchema(info *p4rt.P4Info, platform fib.Platform) (*Schema, error) {
	f := &finder{Catalog: p4rt.NewCatalog(info)}
	find := findOwn
	if platform == fib.PINS {
		find = findPINS
	}
	s := find(f)
	s.tables = tablesByID(info)
	if platform == fib.Tofino {
		sets := f.Profiles["slice_selector"]
		s.Sizes.SliceSetSize, s.Sizes.Tables[fib.SliceSlots] = int(sets.GetMaxGroupSize()), int(sets.GetSize())
		s.groupSelector.widest, s.sliceSelector.widest = s.Sizes.GroupSize, s.Sizes.SliceSetSize
	}
	return s, f.err()
}

func tablesByID(info *p4rt.P4Info) map[uint32]*p4rt.Table {
	tables := map[uint32]*p4rt.Table{}
	for _, t := range info.GetTables() {
		tables[t.GetPreamble().GetId()] = t
	}
	return tables
}

// Place names the table of an entity, or else its kind.
func (s *Schema) Place(e *p4rt.Entity) string {
	if entry := e.GetTableEntry(); entry != nil {
		return s.tables[entry.GetTableId()].GetPreamble().GetAlias()
	}
	m := e.ProtoReflect()
	return string(m.WhichOneof(m.Descriptor().Oneofs().Get(0)).Name())
}

// Role is the P4Runtime role that a client of the platform takes.
func Role(platform fib.Platform) string {
	if platform == fib.PINS {
		return "sdn_controller"
	}
	return ""
}

// selectorSizes reads the limits of a selector (P4Runtime section 6.4.3).
func selectorSizes(p *p4rt.ActionProfile) budget.Sizes {
	s := budget.Sizes{GroupSize: int(p.GetMaxGroupSize()), Tables: map[fib.ResourceName]int{fib.Members: int(p.GetSize())}}
	if native := p.GetSumOfMembers(); native != nil {
		s.MemberCost = 1
		if most := int(native.GetMaxMemberWeight()); most > 0 && (s.GroupSize == 0 || most < s.GroupSize) {
			s.GroupSize = most
		}
	}
	return s
}
