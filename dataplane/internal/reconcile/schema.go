package reconcile

import (
	"errors"
	"fmt"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A table or action is found by name. parts are the ids of its fields or parameters.
type object struct {
	id    uint32
	parts []uint32
}

// routeTable is one of the four tables of routes.
type routeTable struct {
	object
	v6, dscp bool
}

// viaActions has a table's action for each kind of thing that it can point at.
type viaActions [budget.ViaSlices + 1]object

// Schema is what the reconciler needs of a pipeline, with the ids that its P4Info gives.
type Schema struct {
	nextHops, classes, labels, localLabels object
	routerMACs, portMACs, dscpTables       object
	routes                                 [4]routeTable
	groupSelector, sliceSelector           selectorSchema
	puntMeter                              uint32
	packet                                 packetFields

	via, labelVia                                       viaActions
	setNextHop, endLabel, admit, setSourceMAC, setTable object

	// Sizes is what the pipeline says that it holds.
	Sizes budget.Sizes
}

// idBits is the least width of a field that holds an id.
const idBits = 20

// NewSchema fails, naming all that is missing, if the pipeline is not compatible.
func NewSchema(info *p4rt.P4Info) (*Schema, error) {
	f := finder{Catalog: p4rt.NewCatalog(info)}
	s := &Schema{
		nextHops:    f.table("next_hops", part{"next_hop_id", idBits}),
		labels:      f.table("labels", part{"label", 20}, part{"transit", 1}),
		localLabels: f.table("local_labels", part{"label", 20}),
		classes:     f.table("classes", part{"class_id", idBits}),
		routerMACs:  f.table("router_macs", part{"port", 9}, part{"mac", 48}),
		portMACs:    f.table("port_macs", part{"port", 9}),
		dscpTables:  f.table("dscp_tables", part{"dscp", 6}),
		routes: [4]routeTable{
			{object: f.table("ipv4_routes", part{"dst", 32})},
			{object: f.table("ipv6_routes", part{"dst", 128}), v6: true},
			{object: f.table("ipv4_dscp_routes", part{"dst", 32}, part{"table_id", 8}), dscp: true},
			{object: f.table("ipv6_dscp_routes", part{"dst", 128}, part{"table_id", 8}), v6: true, dscp: true},
		},
		via: viaActions{
			budget.ViaNextHop: f.action("to_next_hop", part{"next_hop_id", idBits}),
			budget.ViaGroup:   f.action("to_group", part{"group_id", idBits}),
			budget.ViaClass:   f.action("to_class", part{"class_id", idBits}),
			budget.ViaDrop:    f.action("discard"),
			budget.ViaLocal:   f.action("to_cpu"),
			budget.ViaSlices:  f.action("to_slices", part{"slice_set_id", idBits}),
		},
		labelVia: viaActions{
			budget.ViaNextHop: f.action("label_to_next_hop", part{"next_hop_id", idBits}, part{"out_label", 20}),
			budget.ViaGroup:   f.action("label_to_group", part{"group_id", idBits}, part{"out_label", 20}),
			budget.ViaClass:   f.action("label_to_class", part{"class_id", idBits}, part{"out_label", 20}),
		},
		endLabel:     f.action("end_label"),
		setNextHop:   f.action("set_next_hop", part{"port", 9}, part{"mac", 48}, part{"label", 20}),
		admit:        f.action("admit", part{"seed", 32}),
		setSourceMAC: f.action("set_source_mac", part{"mac", 48}),
		setTable:     f.action("set_table", part{"table_id", 8}),
		puntMeter:    f.Meters["punt_meter"].GetPreamble().GetId(),
		packet:       findPacketFields(f.Catalog),
	}
	s.labelVia[budget.ViaDrop] = s.via[budget.ViaDrop]
	s.groupSelector = f.selector("group_selector", f.table("groups", part{"group_id", idBits}), s.via[budget.ViaNextHop])
	s.sliceSelector = f.selector("slice_selector", f.table("slices", part{"slice_set_id", idBits}), f.action("to_label", part{"label", 20}))
	selector := f.Profiles["group_selector"]
	if len(f.missing) > 3 {
		f.missing = append(f.missing[:3], fmt.Errorf("and %d more", len(f.missing)-3))
	}
	s.Sizes = budget.Sizes{
		GroupSize: int(selector.GetMaxGroupSize()),
		Tables:    map[fib.ResourceName]int{fib.Members: int(selector.GetSize())},
	}
	// These resources bear the names of their tables.
	for _, name := range []fib.ResourceName{
		fib.Groups, fib.Classes, fib.NextHops, fib.IPv4Routes, fib.IPv6Routes, fib.IPv4DSCPRoutes, fib.IPv6DSCPRoutes,
		fib.Labels, fib.LocalLabels, fib.SliceSets,
	} {
		s.Sizes.Tables[name] = int(f.Tables[string(name)].GetSize())
	}
	return s, errors.Join(f.missing...)
}

type part struct {
	name string
	bits int32
}

type finder struct {
	*p4rt.Catalog
	missing []error
}

type described interface {
	GetId() uint32
	GetBitwidth() int32
}

func (f *finder) table(name string, fields ...part) object {
	t := f.Tables[name]
	return f.find("table "+name, t.GetPreamble(), len(t.GetMatchFields()), fields, func(n string) described { return t.Field(n) })
}

func (f *finder) action(name string, params ...part) object {
	a := f.Actions[name]
	return f.find("action "+name, a.GetPreamble(), len(a.GetParams()), params, func(n string) described { return a.Param(n) })
}

func (f *finder) selector(name string, table, action object) selectorSchema {
	id := f.Profiles[name].GetPreamble().GetId()
	if id == 0 {
		f.missing = append(f.missing, fmt.Errorf("it has no action selector %s", name))
	}
	return selectorSchema{table: table, action: action, profile: id}
}

func (f *finder) find(what string, found *p4rt.Preamble, count int, parts []part, lookup func(string) described) object {
	o := object{id: found.GetId()}
	if o.id == 0 {
		f.missing = append(f.missing, fmt.Errorf("it has no %s", what))
		return o
	}
	if count > len(parts) {
		f.missing = append(f.missing, fmt.Errorf("its %s has %d fields where %d are known", what, count, len(parts)))
	}
	for _, p := range parts {
		d := lookup(p.name)
		if o.parts = append(o.parts, d.GetId()); d.GetBitwidth() < p.bits {
			f.missing = append(f.missing, fmt.Errorf("its %s has no %s of %d bits", what, p.name, p.bits))
		}
	}
	return o
}
