package reconcile

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func number[T ~uint8 | ~uint32](n T) []byte { return p4rt.Bytes(uint64(n)) }

func macBytes(m fib.MAC) []byte { return p4rt.Canonical(m[:]) }

// call is an action with its arguments, in the order that the schema names them.
func (o object) call(args ...[]byte) *p4rt.Action {
	a := &p4rt.Action{ActionId: o.id}
	for i, id := range o.parts {
		a.Params = append(a.Params, &p4rt.Action_Param{ParamId: id, Value: args[i]})
	}
	return a
}

func exact(field uint32, value []byte) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldId: field, FieldMatchType: &p4rt.FieldMatch_Exact_{Exact: &p4rt.FieldMatch_Exact{Value: value}}}
}

// entry is an entry of a table whose fields all match exactly.
func (o object) entry(action *p4rt.TableAction, key ...[]byte) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: o.id, Action: action}
	for i, id := range o.parts {
		e.Match = append(e.Match, exact(id, key[i]))
	}
	return e
}

func direct(a *p4rt.Action) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: a}}
}

func (s *Schema) viaAction(v budget.Via) *p4rt.Action { return s.via[v.Kind].call(number(v.ID)) }

func (s *Schema) routeEntry(k fib.Key) *p4rt.TableEntry {
	switch k.Use {
	case fib.End:
		return s.localLabels.entry(nil, number(k.Label))
	case fib.Transit:
		return s.labels.entry(nil, number(k.Label), number(uint8(1)))
	case fib.Start:
		return s.labels.entry(nil, number(k.Label), number(uint8(0)))
	}
	at := 0
	if k.Prefix.Addr().Is6() {
		at++
	}
	if k.Table != 0 {
		at += 2
	}
	t := s.routes[at]
	e := &p4rt.TableEntry{TableId: t.id}
	if t.dscp {
		e.Match = append(e.Match, exact(t.parts[1], number(k.Table)))
	}
	// A match on nothing is left out (P4Runtime section 9.1.1).
	if k.Prefix.Bits() > 0 {
		lpm := &p4rt.FieldMatch_LPM{Value: p4rt.Canonical(k.Prefix.Addr().AsSlice()), PrefixLen: int32(k.Prefix.Bits())}
		e.Match = append(e.Match, &p4rt.FieldMatch{FieldId: t.parts[0], FieldMatchType: &p4rt.FieldMatch_Lpm{Lpm: lpm}})
	}
	return e
}

// tableEntry encodes an op on anything but a group.
func (s *Schema) tableEntry(op *budget.Op) *p4rt.TableEntry {
	var e *p4rt.TableEntry
	switch op.Object {
	case budget.NextHop:
		e = s.nextHops.entry(nil, number(op.ID))
	case budget.Class:
		e = s.classes.entry(nil, number(op.ID))
	default:
		e = s.routeEntry(op.Key)
	}
	switch h := op.NextHop; {
	case op.Verb == budget.Delete:
	case op.Object == budget.NextHop:
		e.Action = direct(s.setNextHop.call(number(h.Port), macBytes(h.MAC), number(h.Label)))
	case op.Key.Use == fib.End:
		e.Action = direct(s.endLabel.call())
	case op.Key.Use != 0:
		e.Action = direct(s.labelVia[op.Via.Kind].call(number(op.Via.ID), number(op.Via.Out)))
	default:
		e.Action = direct(s.viaAction(op.Via))
	}
	return e
}

func entity(e *p4rt.TableEntry) *p4rt.Entity {
	return &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}
}

var verbs = [...]p4rt.Update_Type{budget.Insert: p4rt.Update_INSERT, budget.Modify: p4rt.Update_MODIFY, budget.Delete: p4rt.Update_DELETE}
