package p4map

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/headgate/headgate/internal/p4rt"
)

// A term is the value of one match field, parameter or header field.
type term struct {
	id uint32
	// bits is 0 for a string, which has a variable in decimal.
	bits int
	kind p4rt.MatchField_MatchType
	of   Var
	// value is a constant, and extent its mask or its range's end.
	value, extent []byte
	prefixLen     int
}

func (t term) spell(v Values) []byte {
	switch {
	case t.of == constant:
		return t.value
	case t.bits == 0:
		return strconv.AppendUint(nil, p4rt.Uint([]byte(v[t.of])), 10)
	}
	return p4rt.Canonical([]byte(v[t.of]))
}

// read reports whether a value fits the term, and notes it if that is a variable.
func (t term) read(value []byte, into *Values) bool {
	if t.of == constant {
		return bytes.Equal(p4rt.Canonical(value), p4rt.Canonical(t.value))
	}
	if t.bits == 0 {
		n, err := strconv.ParseUint(string(value), 10, 64)
		if value = p4rt.Bytes(n); err != nil {
			return false
		}
	}
	var found Values
	found[t.of] = string(p4rt.Canonical(value))
	return into.Merge(found)
}

func (t term) match(v Values) *p4rt.FieldMatch {
	value, extent := t.spell(v), t.extent
	switch t.kind {
	case p4rt.MatchField_LPM:
		return p4rt.Prefix(t.id, value, t.prefixLen)
	case p4rt.MatchField_TERNARY:
		return p4rt.Masked(t.id, value, extent)
	case p4rt.MatchField_RANGE:
		if extent == nil {
			extent = value
		}
		return p4rt.Between(t.id, value, extent)
	case p4rt.MatchField_OPTIONAL:
		return p4rt.Optionally(t.id, value)
	default:
		return p4rt.Exactly(t.id, value)
	}
}

func (t term) readMatch(m *p4rt.FieldMatch, into *Values) bool {
	same := func(a, b []byte) bool { return bytes.Equal(p4rt.Canonical(a), p4rt.Canonical(b)) }
	switch t.kind {
	case p4rt.MatchField_LPM:
		return int(m.GetLpm().GetPrefixLen()) == t.prefixLen && t.read(m.GetLpm().GetValue(), into)
	case p4rt.MatchField_TERNARY:
		return same(m.GetTernary().GetMask(), t.extent) && t.read(m.GetTernary().GetValue(), into)
	case p4rt.MatchField_RANGE:
		return t.read(m.GetRange().GetLow(), into) && same(m.GetRange().GetHigh(), t.match(*into).GetRange().GetHigh())
	case p4rt.MatchField_OPTIONAL:
		return t.read(m.GetOptional().GetValue(), into)
	default:
		return t.read(m.GetExact().GetValue(), into)
	}
}

type terms []term

// Bits is the width of the narrowest field that holds a variable, or 0 where none does.
func (ts terms) Bits(v Var) (least int) {
	const stringBits = 64
	for _, t := range ts {
		if bits := map[bool]int{true: stringBits, false: t.bits}[t.bits == 0]; t.of == v && (least == 0 || bits < least) {
			least = bits
		}
	}
	return least
}

// Has says that a variable is among them.
func (ts terms) Has(v Var) bool {
	return slices.ContainsFunc(ts, func(t term) bool { return t.of == v })
}

// Only returns the values of their variables, and whether all of those are known.
func (ts terms) Only(v Values) (own Values, known bool) {
	known = true
	for _, t := range ts {
		if t.of != constant {
			own[t.of], known = v[t.of], known && v[t.of] != ""
		}
	}
	return own, known
}

// Call is an action whose arguments may be variables.
type Call struct {
	terms
	id uint32
}

// Encode fills in the variables.
func (c *Call) Encode(v Values) *p4rt.Action {
	a := &p4rt.Action{ActionId: c.id}
	for _, t := range c.terms {
		a.Params = append(a.Params, &p4rt.Action_Param{ParamId: t.id, Value: t.spell(v)})
	}
	return a
}

// Decode is the reverse of Encode. Nothing fits a nil call.
func (c *Call) Decode(a *p4rt.Action) (v Values, fits bool) {
	if c == nil || a.GetActionId() != c.id {
		return v, false
	}
	for _, t := range c.terms {
		i := slices.IndexFunc(a.GetParams(), func(p *p4rt.Action_Param) bool { return p.GetParamId() == t.id })
		if i < 0 || !t.read(a.GetParams()[i].GetValue(), &v) {
			return v, false
		}
	}
	return v, true
}

// Key is a table and a match whose fields may be variables. That of routes leaves out the prefix.
type Key struct {
	terms
	Table    uint32
	Size     int
	priority int32
	// PrefixField is 0 in any but a table of routes.
	PrefixField uint32
}

// Encode returns an entry with no action.
func (k *Key) Encode(v Values) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: k.Table, Priority: k.priority}
	for _, t := range k.terms {
		e.Match = append(e.Match, t.match(v))
	}
	return e
}

// Constant says that Encode gives more than the table.
func (k *Key) Constant() bool { return len(k.terms) > 0 || k.priority != 0 }

// Decode is the reverse of Encode.
func (k *Key) Decode(e *p4rt.TableEntry) (v Values, fits bool) {
	seen := 0
	for _, m := range e.GetMatch() {
		if m.GetFieldId() == k.PrefixField {
			continue
		}
		i := slices.IndexFunc(k.terms, func(t term) bool { return t.id == m.GetFieldId() })
		if seen++; i < 0 || !k.terms[i].readMatch(m, &v) {
			return v, false
		}
	}
	return v, seen == len(k.terms) && e.GetPriority() == k.priority && e.GetTableId() == k.Table
}

// Rule is a whole entry.
type Rule struct {
	Key  Key
	Call Call
}

// Encode fills in the variables.
func (r *Rule) Encode(v Values) *p4rt.TableEntry {
	e := r.Key.Encode(v)
	e.Action = &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: r.Call.Encode(v)}}
	return e
}

// Header is that of a packet-in or a packet-out.
type Header struct{ terms }

// Encode has every field, as some targets demand.
func (h *Header) Encode(v Values) (fields []*p4rt.PacketMetadata) {
	for _, t := range h.terms {
		fields = append(fields, &p4rt.PacketMetadata{MetadataId: t.id, Value: t.spell(v)})
	}
	return fields
}

// Decode reads the variables, and passes over the rest.
func (h *Header) Decode(fields []*p4rt.PacketMetadata) (v Values) {
	for _, t := range h.terms {
		for _, f := range fields {
			if f.GetMetadataId() == t.id && t.of != constant {
				t.read(f.GetValue(), &v)
			}
		}
	}
	return v
}
