package reconcile

import (
	"net/netip"
	"strconv"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func number[T ~uint8 | ~uint16 | ~uint32](n T) []byte { return p4rt.Bytes(uint64(n)) }

func macBytes(m fib.MAC) []byte { return p4rt.Canonical(m[:]) }

// call is an action with its arguments, in the order that the schema names them.
func (o object) call(args ...[]byte) *p4rt.Action {
	a := &p4rt.Action{ActionId: o.id}
	for i, id := range o.parts {
		a.Params = append(a.Params, &p4rt.Action_Param{ParamId: id, Value: args[i]})
	}
	return a
}

// entry is an entry of a table whose fields all match exactly.
func (o object) entry(action *p4rt.TableAction, key ...[]byte) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: o.id, Action: action}
	for i, id := range o.parts {
		e.Match = append(e.Match, p4rt.Exactly(id, key[i]))
	}
	return e
}

func direct(a *p4rt.Action) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: a}}
}

const idPrefix = ownName + "-"

// spell is an id as the table or action takes it.
func (o object) spell(id budget.ID) []byte {
	if o.named {
		return strconv.AppendUint([]byte(idPrefix), uint64(id), 10)
	}
	return number(id)
}

func (v *viaActions) call(via budget.Via) *p4rt.Action {
	o := v[via.Kind]
	if len(o.parts) > 1 {
		return o.call(o.spell(via.ID), number(via.Out))
	}
	return o.call(o.spell(via.ID))
}

// entryFor uses scope, a DSCP table or a VRF, only in a table that has one.
func (t routeTable) entryFor(p netip.Prefix, scope []byte) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: t.id}
	if len(t.parts) > 1 {
		e.Match = append(e.Match, p4rt.Exactly(t.parts[1], scope))
	}
	// A match on nothing is left out (P4Runtime section 9.1.1).
	if p.Bits() > 0 {
		e.Match = append(e.Match, p4rt.Prefix(t.parts[0], p4rt.Canonical(p.Addr().AsSlice()), p.Bits()))
	}
	return e
}

func entity(e *p4rt.TableEntry) *p4rt.Entity {
	return &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}
}

var verbs = [...]p4rt.Update_Type{budget.Insert: p4rt.Update_INSERT, budget.Modify: p4rt.Update_MODIFY, budget.Delete: p4rt.Update_DELETE}

func flag(set bool) []byte {
	if set {
		return []byte{1}
	}
	return []byte{0}
}
