package reconcile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// ownTables is Headgate's own pipeline, on any architecture.
type ownTables struct {
	nextHops, classes, labels, localLabels object
	routerMACs, portMACs, dscpTables       object
	routes                                 [4]routeTable
	puntMeter, bgpPortMeter                uint32
	bfdMeter, bfdPortMeter, lacpPortMeter  uint32
	puntReasons                            int
	sampler                                sampler

	via, classVia, labelVia                                             viaActions
	setNextHop, setVLANNextHop, endLabel, admit, setSourceMAC, setTable object
}

// idBits is the least width of a field that holds an id.
const idBits = 20

func findOwn(f *finder) *Schema {
	t := &ownTables{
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
		endLabel:      f.action("end_label"),
		setNextHop:    f.action("set_next_hop", part{"port", 9}, part{"mac", 48}, part{"label", 20}),
		admit:         f.action("admit", part{"seed", 32}),
		setSourceMAC:  f.action("set_source_mac", part{"mac", 48}),
		setTable:      f.action("set_table", part{"table_id", 8}),
		sampler:       findSampler(f.Catalog),
		puntMeter:     f.Meters["punt_meter"].GetPreamble().GetId(),
		bgpPortMeter:  f.Meters["bgp_port_meter"].GetPreamble().GetId(),
		puntReasons:   int(f.Meters["punt_meter"].GetSize()),
		lacpPortMeter: f.Meters["lacp_port_meter"].GetPreamble().GetId(),
		bfdMeter:      f.Meters["bfd_meter"].GetPreamble().GetId(),
		bfdPortMeter:  f.Meters["bfd_port_meter"].GetPreamble().GetId(),
	}
	// On Tofino an action has to count, so the classes have their own.
	if t.classVia = t.via; f.Actions["class_to_group"] != nil {
		t.classVia = viaActions{
			budget.ViaNextHop: f.action("class_to_next_hop", part{"next_hop_id", idBits}),
			budget.ViaGroup:   f.action("class_to_group", part{"group_id", idBits}),
		}
	}
	t.labelVia[budget.ViaDrop] = t.via[budget.ViaDrop]
	s := &Schema{Sizes: selectorSizes(f.Profiles["group_selector"]), counted: t.classes, packet: findPacketFields(f.Catalog)}
	s.groupSelector = f.selector("group_selector", f.table("groups", part{"group_id", idBits}), t.via[budget.ViaNextHop])
	s.sliceSelector = f.selector("slice_selector", f.table("slices", part{"slice_set_id", idBits}), f.action("to_label", part{"label", 20}))
	s.arrivals, s.departures = f.Counters["ingress_port_counter"].GetPreamble().GetId(), f.Counters["egress_port_counter"].GetPreamble().GetId()
	s.drops, s.probes = f.Counters["drop_counter"].GetPreamble().GetId(), f.Counters["probe_counter"].GetPreamble().GetId()
	s.dropReasons, s.switching = int(f.Counters["drop_counter"].GetSize()), findSwitching(f.Catalog)
	s.sliceSets = f.Counters["slice_set_counter"].GetPreamble().GetId()
	t.setVLANNextHop = s.switching.setNextHop
	s.layout = func(r *Reconciler) layout { return own{r, t} }
	s.features = t.features(s)
	// These resources bear the names of their tables.
	for _, name := range []fib.ResourceName{
		fib.Groups, fib.Classes, fib.NextHops, fib.IPv4Routes, fib.IPv6Routes, fib.IPv4DSCPRoutes, fib.IPv6DSCPRoutes,
		fib.Labels, fib.LocalLabels, fib.SliceSets,
	} {
		s.Sizes.Tables[name] = int(f.Tables[string(name)].GetSize())
	}
	return s
}

// own has an entry for each object and nothing else, and so no state.
type own struct {
	*Reconciler
	*ownTables
}

func (own) adopt(*Contents) {}
func (own) sweep()          {}
func (own) untidy() bool    { return false }

// watch is nil: bmv2 crashes when all of a group's watched ports are down, and Stratum has none.
func (own) watch(budget.ID) []byte { return nil }

func (o own) write(op *budget.Op) {
	switch {
	case op.Object == budget.NextHop && op.Verb != budget.Delete && op.NextHop.Port > fib.MaxPort && !o.Switches():
		op.Outcome = budget.Refused
	case plainRoute(op):
		o.pending = append(o.pending, step{update: o.routeUpdates.update(o.ownTables, op), op: op})
	default:
		o.pending = append(o.pending, step{update: &p4rt.Update{Type: verbs[op.Verb], Entity: entity(o.tableEntry(op))}, op: op})
	}
}

func (t *ownTables) routeEntry(k fib.Key) *p4rt.TableEntry {
	switch k.Use {
	case fib.End:
		return t.localLabels.entry(nil, number(k.Label))
	case fib.Transit:
		return t.labels.entry(nil, number(k.Label), number(uint8(1)))
	case fib.Start:
		return t.labels.entry(nil, number(k.Label), number(uint8(0)))
	}
	return t.prefixTable(k).entryFor(k.Prefix, number(k.Table))
}

func (t *ownTables) prefixTable(k fib.Key) routeTable {
	at := 0
	if k.Prefix.Addr().Is6() {
		at++
	}
	if k.Table != 0 {
		at += 2
	}
	return t.routes[at]
}

// tableEntry encodes an op on anything but a group.
func (t *ownTables) tableEntry(op *budget.Op) *p4rt.TableEntry {
	var e *p4rt.TableEntry
	switch op.Object {
	case budget.NextHop:
		e = t.nextHops.entry(nil, number(op.ID))
	case budget.Class:
		e = t.classes.entry(nil, number(op.ID))
	default:
		e = t.routeEntry(op.Key)
	}
	switch h := op.NextHop; {
	case op.Verb == budget.Delete:
	case op.Object == budget.NextHop && h.Port > fib.MaxPort:
		port, vlan := splitPort(h.Port)
		e.Action = direct(t.setVLANNextHop.call(port, macBytes(h.MAC), number(h.Label), vlan))
	case op.Object == budget.NextHop:
		e.Action = direct(t.setNextHop.call(number(h.Port), macBytes(h.MAC), number(h.Label)))
	case op.Object == budget.Class:
		e.Action = direct(t.classVia.call(op.Via))
	case op.Key.Use == fib.End:
		e.Action = direct(t.endLabel.call())
	case op.Key.Use != 0:
		e.Action = direct(t.labelVia.call(op.Via))
	default:
		e.Action = direct(t.via.call(op.Via))
	}
	return e
}

func (o own) setUp(ctx context.Context, from tableReader, s Setup, note func(string) func(error)) error {
	var admitted, sources, tables []*p4rt.TableEntry
	filtered := aclsByPort(s.ACLs)
	for _, i := range s.Interfaces {
		if i.Port > fib.MaxPort {
			continue
		}
		if filtered[i.Port] == 0 || !o.Switches() {
			admitted = append(admitted, o.routerMACs.entry(direct(o.admit.call(number(s.HashSeed))), number(i.Port), macBytes(i.MAC)))
		}
		sources = append(sources, o.portMACs.entry(direct(o.setSourceMAC.call(macBytes(i.MAC))), number(i.Port)))
	}
	for _, dscp := range slices.Sorted(maps.Keys(s.DSCPTables)) {
		tables = append(tables, o.dscpTables.entry(direct(o.setTable.call(number(s.DSCPTables[dscp]))), number(dscp)))
	}
	return errors.Join(
		o.match(from, o.portMACs, sources, all, note("a port's source address")),
		o.setSwitching(ctx, from, s, note, func() error { return o.match(from, o.routerMACs, admitted, all, note("a port's router address")) }),
		o.match(from, o.dscpTables, tables, all, note("a DSCP's table")),
		o.limitPunts(ctx, s, dispensable(note("the punt meter"))),
		o.cloneToCPU(ctx, s, dispensable(note("the clone session to the CPU"))),
		o.setSampling(from, s, dispensable(note("a port's sampling"))),
	)
}

// portsPerFlood is how many ports must be flooded before BGP or BFD on the others suffers.
const portsPerFlood = 4

// lacpPerPort is well above the three frames a second that a partner may send.
const lacpPerPort = 20

func all(*p4rt.TableEntry) bool { return true }

func (o own) limitPunts(ctx context.Context, s Setup, then func(error)) error {
	byReason := map[int64]int{}
	for reason := range fib.PuntReason(min(o.puntReasons, int(fib.PuntUnreachable)+1)) {
		byReason[int64(reason)] = s.puntRate(reason)
	}
	byPort := func(whole int) map[int64]int {
		rates := map[int64]int{}
		for _, port := range s.FrontPorts() {
			rates[int64(port)] = max(1, whole/portsPerFlood)
		}
		return rates
	}
	var lacp map[int64]int
	if s.LinkProtocols {
		lacp = byPort(portsPerFlood * lacpPerPort)
	}
	bfd := cmp.Or(s.BFDRate, defaultPuntRate)
	return errors.Join(
		o.setMeter(ctx, o.puntMeter, byReason, then),
		o.setMeter(ctx, o.bgpPortMeter, byPort(s.puntRate(fib.PuntBGP)), then),
		o.setMeter(ctx, o.bfdMeter, map[int64]int{0: bfd}, then),
		o.setMeter(ctx, o.bfdPortMeter, byPort(bfd), then),
		o.setMeter(ctx, o.lacpPortMeter, lacp, then),
	)
}

// setMeter gives cells their rates, and leaves the others alone.
func (o own) setMeter(ctx context.Context, id uint32, rates map[int64]int, then func(error)) error {
	if id == 0 || len(rates) == 0 {
		return nil
	}
	meter := func(m *p4rt.MeterEntry) *p4rt.Entity {
		return &p4rt.Entity{Entity: &p4rt.Entity_MeterEntry{MeterEntry: m}}
	}
	held := map[int64]int64{}
	err := o.target.Read(ctx, []*p4rt.Entity{meter(&p4rt.MeterEntry{MeterId: id})}, func(e *p4rt.Entity) {
		held[e.GetMeterEntry().GetIndex().GetIndex()] = e.GetMeterEntry().GetConfig().GetPir()
	})
	// Tofino's driver sets a meter and cannot read one back, so there every cell is written.
	if code := status.Code(err); code != codes.OK && code != codes.Unknown && code != codes.Unimplemented {
		return err
	}
	for _, index := range slices.Sorted(maps.Keys(rates)) {
		rate := int64(rates[index])
		// A target may round a rate to what its meters can do.
		if off := held[index] - rate; rate > 0 && max(off, -off) > rate/50 {
			o.add(p4rt.Update_MODIFY, meter(&p4rt.MeterEntry{MeterId: id, Index: &p4rt.Index{Index: index}, Config: meterAt(rate, 1)}), then)
		}
	}
	return nil
}
