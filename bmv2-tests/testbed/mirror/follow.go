package mirror

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Forwarding is where a route's packets go.
type Forwarding struct {
	// Action is Remove where there is no route.
	Action  fib.Action
	Weights map[fib.NextHop]int
	// Order has the next hops as the group lists its members.
	Order []fib.NextHop
	// Out is the out label of a label's entry, and Labels are those of a sliced route.
	Out    fib.Label
	Labels map[fib.Label]int
	// Through lists all that the route points at, directly or not.
	Through []*p4rt.Entity
}

// Follow fails if any of the route's packets would meet a missing entry or an empty group.
func (t *Tables) Follow(k fib.Key) (Forwarding, error) {
	f := Forwarding{Action: fib.Remove, Weights: map[fib.NextHop]int{}}
	if t.routes[k] == nil {
		return f, nil
	}
	e := t.routes[k].GetTableEntry()
	err := t.follow(&f, e.GetAction().GetAction(), 1)
	// PINS has no route to the CPU; one that drops stands for it, with a mark.
	if f.Action == fib.Drop && len(e.GetMetadata()) > 0 {
		f.Action = fib.Local
	}
	return f, err
}

func (t *Tables) argument(a *p4rt.Action, param string) []byte {
	id := t.catalog.Actions[t.names[a.GetActionId()]].Param(param).GetId()
	return a.GetParams()[slices.IndexFunc(a.GetParams(), func(p *p4rt.Action_Param) bool { return p.GetParamId() == id })].GetValue()
}

func (t *Tables) follow(f *Forwarding, a *p4rt.Action, weight int) error {
	name := strings.TrimPrefix(t.names[a.GetActionId()], "class_")
	arg := func(param string) []byte { return t.argument(a, param) }
	if strings.HasPrefix(name, "label_") {
		f.Out = fib.Label(p4rt.Uint(arg("out_label")))
	}
	switch strings.TrimPrefix(name, "label_") {
	case "discard", "drop":
		f.Action = fib.Drop
	case "to_slices":
		f.Action, f.Labels = fib.Sliced, map[fib.Label]int{}
		return t.enter(f, "slices", p4rt.Uint(arg("slice_set_id")), weight)
	case "to_label":
		k := fib.Key{Use: fib.Start, Label: fib.Label(p4rt.Uint(arg("label")))}
		if f.Labels[k.Label] += weight; t.routes[k] == nil {
			return fmt.Errorf("there is no entry for %v", k)
		}
	case "to_cpu", "end_label":
		f.Action = fib.Local
	case "set_next_hop":
		h := fib.NextHop{Port: fib.Port(p4rt.Uint(arg("port"))), Label: fib.Label(p4rt.Uint(arg("label")))}
		p4rt.Pad(h.MAC[:], arg("mac"))
		f.Action = fib.Forward
		f.Weights[h] += weight
		f.Order = append(f.Order, h)
	case "to_next_hop":
		return t.enter(f, "next_hops", p4rt.Uint(arg("next_hop_id")), weight)
	case "to_class":
		return t.enter(f, "classes", p4rt.Uint(arg("class_id")), weight)
	case "to_group":
		return t.enter(f, "groups", p4rt.Uint(arg("group_id")), weight)
	case "set_nexthop_id":
		return t.enter(f, "next_hops", hashed(arg("nexthop_id")), weight)
	case "set_wcmp_group_id":
		return t.enter(f, "groups", hashed(arg("wcmp_group_id")), weight)
	case "set_ip_nexthop":
		return t.resolve(f, arg("router_interface_id"), arg("neighbor_id"), weight)
	default:
		return fmt.Errorf("it meets the action %q", name)
	}
	return nil
}

func (t *Tables) enter(f *Forwarding, table string, id uint64, weight int) error {
	e := t.byID[table][id]
	if e == nil {
		return fmt.Errorf("%s has no entry %d", table, id)
	}
	f.Through = append(f.Through, e)
	action := e.GetTableEntry().GetAction()
	prefix := ""
	if strings.HasPrefix(table, "slice") {
		prefix = "slice "
	}
	switch {
	case table == prefix+"members":
		return t.follow(f, e.GetActionProfileMember().GetAction(), weight)
	case action.GetAction() != nil:
		return t.follow(f, action.GetAction(), weight)
	case action.GetActionProfileGroupId() != 0:
		return t.enter(f, prefix+"selector", uint64(action.GetActionProfileGroupId()), weight)
	}
	err := fmt.Errorf("entry %d of %s is empty", id, table)
	for _, m := range e.GetActionProfileGroup().GetMembers() {
		if err = t.enter(f, prefix+"members", uint64(m.GetMemberId()), int(m.GetWeight())); err != nil {
			break
		}
	}
	for _, a := range action.GetActionProfileActionSet().GetActionProfileActions() {
		if err = t.follow(f, a.GetAction(), int(a.GetWeight())); err != nil {
			break
		}
	}
	return err
}

// Error is the worst ratio of an installed share to a wanted one, less one. It
// is infinite where a next hop is not wanted.
func (f Forwarding) Error(wanted []fib.Path) float64 {
	want := map[fib.NextHop]float64{}
	var wantSum, sum, worst float64
	for _, p := range wanted {
		want[p.NextHop] += float64(p.Weight)
		wantSum += float64(p.Weight)
	}
	for h, w := range f.Weights {
		sum += float64(w)
		worst = max(worst, float64(w)/want[h])
	}
	return max(0, worst*wantSum/sum-1)
}
