package reconcile

import (
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// pinsTables is the routing tables of SONiC PINS. Our entries bear our name, in
// their ids or their metadata, and those of other controllers are left alone.
type pinsTables struct {
	vrfs, interfaces, neighbors, nextHops object
	preIngress, admission, acl            object
	routes                                [2]routeTable

	via                                      viaActions
	noAction, setVRF, admit, setPort, setMAC object
	setNextHop, trap                         object
	copyID                                   uint32

	ports portForm
	// meterUnit is that of the ACL's meters, or unspecified where it has none.
	meterUnit p4rt.MeterSpec_Unit
}

// ownName is our VRF, and the metadata of our ACL entries.
const ownName = "headgate"

// localMark tells a route to the CPU from one that drops. The route tables can
// do only the second; an ACL entry does the first, for an IPv4 address.
const localMark = "headgate-local"

// The fields of the ACL tables, in the order that findPINS names them.
const (
	aclEtherType = iota
	aclIsIPv4
	aclIsIPv6
	aclIPv4
	aclIPv6
)

func findPINS(f *finder) *Schema {
	name := func(o object) object {
		o.named = true
		return o
	}
	packet, port := findPacketFields(f.Catalog), part{"port", 0}
	if packet.ports == portNumbers {
		port.bits = 9
	}
	t := &pinsTables{
		ports:      packet.ports,
		copyID:     f.Actions["acl_copy"].GetPreamble().GetId(),
		vrfs:       f.table("vrf_table", part{"vrf_id", 0}),
		interfaces: name(f.table("router_interface_table", part{"router_interface_id", 0})),
		neighbors:  f.table("neighbor_table", part{"router_interface_id", 0}, part{"neighbor_id", 128}),
		nextHops:   name(f.table("nexthop_table", part{"nexthop_id", 0})),
		preIngress: f.acl("acl_pre_ingress_table", part{"is_ip", 1}),
		admission:  f.acl("l3_admit_table", part{"dst_mac", 48}),
		acl:        f.acl("acl_ingress_table", part{"ether_type", 16}, part{"is_ipv4", 1}, part{"is_ipv6", 1}, part{"dst_ip", 32}, part{"dst_ipv6", 64}),
		routes: [2]routeTable{
			{object: f.table("ipv4_table", part{"ipv4_dst", 32}, part{"vrf_id", 0})},
			{object: f.table("ipv6_table", part{"ipv6_dst", 128}, part{"vrf_id", 0}), v6: true},
		},
		via: viaActions{
			budget.ViaNextHop: name(f.action("set_nexthop_id", part{"nexthop_id", 0})),
			budget.ViaGroup:   name(f.action("set_wcmp_group_id", part{"wcmp_group_id", 0})),
			budget.ViaDrop:    f.action("drop"),
		},
		noAction:   f.action("no_action"),
		setVRF:     f.action("set_vrf", part{"vrf_id", 0}),
		admit:      f.action("admit_to_l3"),
		setPort:    f.action("set_port_and_src_mac", port, part{"src_mac", 48}),
		setMAC:     f.action("set_dst_mac", part{"dst_mac", 48}),
		setNextHop: f.action("set_ip_nexthop", part{"router_interface_id", 0}, part{"neighbor_id", 128}),
		trap:       f.action("acl_trap", part{"qos_queue", 0}),
	}
	for _, m := range f.Info.GetDirectMeters() {
		if m.GetDirectTableId() == t.acl.id {
			t.meterUnit = m.GetSpec().GetUnit()
		}
	}
	s := &Schema{Sizes: selectorSizes(f.Profiles["wcmp_group_selector"]), packet: packet, pins: t}
	s.groupSelector = f.selector("wcmp_group_selector", name(f.table("wcmp_group_table", part{"wcmp_group_id", 0})), t.via[budget.ViaNextHop])
	s.groupSelector.oneShotOnly = true
	size := func(table string) int { return int(f.Tables[table].GetSize()) }
	s.Sizes.Tables[fib.Groups], s.Sizes.Tables[fib.NextHops] = size("wcmp_group_table"), min(size("nexthop_table"), size("neighbor_table"))
	s.Sizes.Tables[fib.IPv4Routes], s.Sizes.Tables[fib.IPv6Routes] = size("ipv4_table"), size("ipv6_table")
	s.layout = func(r *Reconciler) layout { return &pins{Reconciler: r, pinsTables: t, pinsState: newPINSState()} }
	return s
}

// pinsState is what the switch holds below the level that the budget sees.
type pinsState struct {
	hops map[budget.ID]fib.NextHop
	// users counts the next hops of each neighbour in the switch.
	users map[fib.NextHop]int
	// local is the addresses whose route is to the CPU, and trapped those with an ACL entry.
	local, trapped map[netip.Addr]bool
}

func newPINSState() pinsState {
	return pinsState{map[budget.ID]fib.NextHop{}, map[fib.NextHop]int{}, map[netip.Addr]bool{}, map[netip.Addr]bool{}}
}

type pins struct {
	*Reconciler
	*pinsTables
	pinsState
	setup Setup
}

// watch is nil on bmv2, which crashes when all of a group's watched ports are down.
func (p *pins) watch(id budget.ID) []byte {
	if p.ports == portNumbers {
		return nil
	}
	return p.ports.spell(p.hops[id].Port)
}

// interfaceID allows for port 0, since no id is 0.
func (t *pinsTables) interfaceID(port fib.Port) []byte {
	return t.interfaces.spell(budget.ID(port + 1))
}

// neighborID is the link-local address that a MAC gives (RFC 4291, appendix A).
// PINS wants an address, and this one needs no record.
func neighborID(m fib.MAC) []byte {
	return []byte{0xfe, 0x80, 0, 0, 0, 0, 0, 0, m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]}
}

func (t *pinsTables) neighborEntry(h fib.NextHop, action *p4rt.TableAction) *p4rt.Entity {
	return entity(t.neighbors.entry(action, t.interfaceID(h.Port), neighborID(h.MAC)))
}
