package mimic

import (
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// The tables of PINS that packets meet.
const (
	preIngress = "acl_pre_ingress_table"
	admission  = "l3_admit_table"
	ingressACL = "acl_ingress_table"
	vrfs       = "vrf_table"
	ipv4Routes = "ipv4_table"
	ipv6Routes = "ipv6_table"
	groups     = "wcmp_group_table"
	nextHops   = "nexthop_table"
	interfaces = "router_interface_table"
	neighbors  = "neighbor_table"
)

const (
	// Every admitted frame enters the built-in pipeline at port 0 with this address, and leaves by port 0.
	innerMAC = 2
	dscps    = 64
)

// routing is the built-in pipeline, holding the routes and groups of PINS. A VRF
// is a DSCP table there, and a next hop's MAC address is only its number.
type routing struct {
	*store.Store
	vrfs, nextHops, groups numbering
}

// A numbering gives names the numbers from 1 up, and uses them again.
type numbering struct {
	of    map[string]uint64
	names []string
	free  []uint64
}

// take returns the name's number, and gives it one if it has none.
func (n *numbering) take(name string) uint64 {
	if n.of[name] != 0 {
		return n.of[name]
	}
	if len(n.free) == 0 {
		n.names = append(n.names, "")
		n.free = append(n.free, uint64(len(n.names)))
	}
	id := n.free[0]
	n.free, n.of[name], n.names[id-1] = n.free[1:], id, name
	return id
}

func (n *numbering) release(name string) {
	n.free = append(n.free, n.of[name])
	delete(n.of, name)
}

func newRouting(options store.Options) (*routing, error) {
	info, err := p4rt.ParseP4Info(p4src.P4Info())
	if err != nil {
		return nil, err
	}
	r := &routing{}
	if r.Store, err = store.New(info, p4src.DeviceConfig(), options); err != nil {
		return nil, err
	}
	r.vrfs.of, r.nextHops.of, r.groups.of = map[string]uint64{}, map[string]uint64{}, map[string]uint64{}
	err = r.write(p4rt.Update_INSERT, "router_macs", direct(r.call("admit", 0)), exact(0), exact(innerMAC))
	for dscp := range uint64(dscps) {
		err = errors.Join(err, r.write(p4rt.Update_INSERT, "dscp_tables", direct(r.call("set_table", dscp+1)), exact(dscp)))
	}
	return r, err
}

func exact(value uint64) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldMatchType: &p4rt.FieldMatch_Exact_{Exact: &p4rt.FieldMatch_Exact{Value: p4rt.Bytes(value)}}}
}

func direct(a *p4rt.Action) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: a}}
}

func (r *routing) call(name string, args ...uint64) *p4rt.Action {
	info := r.Catalog.Actions[name]
	a := &p4rt.Action{ActionId: info.GetPreamble().GetId()}
	for i, param := range info.GetParams() {
		a.Params = append(a.Params, &p4rt.Action_Param{ParamId: param.GetId(), Value: p4rt.Bytes(args[i])})
	}
	return a
}

func (r *routing) write(kind p4rt.Update_Type, name string, action *p4rt.TableAction, key ...*p4rt.FieldMatch) error {
	info := r.Catalog.Tables[name]
	for i, m := range key {
		m.FieldId = info.GetMatchFields()[i].GetId()
	}
	e := &p4rt.TableEntry{TableId: info.GetPreamble().GetId(), Match: key, Action: action}
	return r.Apply(&p4rt.Update{Type: kind, Entity: &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}})
}

// apply translates an update that has passed every other check.
func (r *routing) apply(kind p4rt.Update_Type, e *entry) error {
	numbered := func(n *numbering, field string, write func(id uint64) error) error {
		err := write(n.take(e.match.text(field)))
		if kind == p4rt.Update_INSERT && err != nil || kind == p4rt.Update_DELETE && err == nil {
			n.release(e.match.text(field))
		}
		return err
	}
	switch e.table.name {
	case vrfs:
		return numbered(&r.vrfs, "vrf_id", func(id uint64) error {
			if id > dscps {
				return status.Errorf(codes.ResourceExhausted, "there is room for %d VRFs", dscps)
			}
			return nil
		})
	case nextHops:
		return numbered(&r.nextHops, "nexthop_id", func(id uint64) error {
			return r.write(kind, "next_hops", direct(r.call("set_next_hop", 0, id, 0)), exact(id))
		})
	case groups:
		return numbered(&r.groups, "wcmp_group_id", func(id uint64) error { return r.writeGroup(kind, id, e.calls) })
	case ipv4Routes:
		return r.writeRoute(kind, "ipv4_dscp_routes", e, e.match["ipv4_dst"])
	case ipv6Routes:
		return r.writeRoute(kind, "ipv6_dscp_routes", e, e.match["ipv6_dst"])
	}
	return nil
}

// to is the action that does the same as a route's or a group's.
func (r *routing) to(c call) *p4rt.Action {
	if id, ok := c.args["nexthop_id"]; ok {
		return r.call("to_next_hop", r.nextHops.of[string(id.value)])
	}
	if id, ok := c.args["wcmp_group_id"]; ok {
		return r.call("to_group", r.groups.of[string(id.value)])
	}
	return r.call("discard")
}

func (r *routing) writeGroup(kind p4rt.Update_Type, id uint64, calls []call) error {
	set := &p4rt.ActionProfileActionSet{}
	for i, c := range calls {
		if slices.ContainsFunc(calls[:i], func(d call) bool { return d.args.text("nexthop_id") == c.args.text("nexthop_id") }) {
			return invalid("a next hop stands twice in the group; give it a weight")
		}
		a := &p4rt.ActionProfileAction{Action: r.to(c), Weight: c.weight}
		if len(c.watchPort) > 0 {
			port, err := parsePort(c.watchPort)
			if err != nil {
				return err
			}
			a.WatchKind = &p4rt.ActionProfileAction_WatchPort{WatchPort: p4rt.Bytes(uint64(port))}
		}
		set.ActionProfileActions = append(set.ActionProfileActions, a)
	}
	return r.write(kind, "groups", &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}, exact(id))
}

func (r *routing) writeRoute(kind p4rt.Update_Type, name string, e *entry, dst operand) error {
	key := []*p4rt.FieldMatch{exact(r.vrfs.of[e.match.text("vrf_id")])}
	if dst.prefix > 0 {
		key = append(key, &p4rt.FieldMatch{FieldMatchType: &p4rt.FieldMatch_Lpm{Lpm: &p4rt.FieldMatch_LPM{Value: dst.value, PrefixLen: dst.prefix}}})
	}
	if kind == p4rt.Update_DELETE {
		return r.write(kind, name, nil, key...)
	}
	return r.write(kind, name, direct(r.to(e.calls[0])), key...)
}
