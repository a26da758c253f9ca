package reconcile

import (
	"bytes"
	"net/netip"
	"strconv"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// arguments looks up an action's arguments in the order that the schema names them.
func (o object) arguments(a *p4rt.Action) func(int) []byte {
	return func(i int) []byte {
		for _, p := range a.GetParams() {
			if a.GetActionId() == o.id && i < len(o.parts) && p.GetParamId() == o.parts[i] {
				return p.GetValue()
			}
		}
		return nil
	}
}

// field is the value of an entry's i'th field, or nil.
func (o object) field(e *p4rt.TableEntry, i int) []byte {
	for _, m := range e.GetMatch() {
		if i < len(o.parts) && m.GetFieldId() == o.parts[i] {
			return valueOf(m)
		}
	}
	return nil
}

func valueOf(m *p4rt.FieldMatch) []byte {
	switch {
	case m.GetTernary() != nil:
		return m.GetTernary().GetValue()
	case m.GetLpm() != nil:
		return m.GetLpm().GetValue()
	case m.GetRange() != nil:
		return m.GetRange().GetLow()
	case m.GetOptional() != nil:
		return m.GetOptional().GetValue()
	}
	return m.GetExact().GetValue()
}

// parse is the reverse of spell. It is 0 for a name that is not ours.
func (o object) parse(value []byte) budget.ID {
	if !o.named {
		return budget.ID(p4rt.Uint(value))
	}
	id, _ := strconv.ParseUint(string(bytes.TrimPrefix(value, []byte(idPrefix))), 10, idBits)
	if !bytes.Equal(value, o.spell(budget.ID(id))) {
		return 0
	}
	return budget.ID(id)
}

// idOf is the key of a table that is keyed on an id.
func (o object) idOf(e *p4rt.TableEntry) budget.ID { return o.parse(o.field(e, 0)) }

func (v *viaActions) of(a *p4rt.Action) budget.Via {
	for kind, o := range v {
		if o.id == 0 || o.id != a.GetActionId() {
			continue
		}
		args := o.arguments(a)
		if id := o.parse(args(0)); id != 0 || len(o.parts) == 0 {
			return budget.Via{Kind: budget.ViaKind(kind), ID: id, Out: fib.Label(p4rt.Uint(args(1)))}
		}
	}
	return budget.Via{}
}

func (t routeTable) prefixOf(e *p4rt.TableEntry) netip.Prefix {
	var buf [16]byte
	raw, bits := buf[:], 0
	if !t.v6 {
		raw = buf[:4]
	}
	for _, m := range e.GetMatch() {
		if lpm := m.GetLpm(); lpm != nil {
			p4rt.Pad(raw, lpm.GetValue())
			bits = int(lpm.GetPrefixLen())
		}
	}
	addr, _ := netip.AddrFromSlice(raw)
	return netip.PrefixFrom(addr, bits)
}
