package mimic

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// A reference names an entry.
type reference struct {
	table *table
	key   string
}

// An entry is a table entry with its parts by name.
type entry struct {
	*p4rt.TableEntry
	reference
	match    operands
	calls    []call // its action, or those of its one-shot set
	refersTo []reference
	hits     atomic.Int64
}

type call struct {
	name      string
	args      operands
	weight    int32
	watchPort []byte
}

// An operand is the value of a field or a parameter: a string, or a canonical number.
type operand struct {
	value, mask []byte
	prefix      int32
	// whole says that it is matched in full, and text that it is a string.
	whole, text bool
}

type operands map[string]operand

func (o operands) text(name string) string { return string(o[name].value) }

func spell(priority int32, match operands) string {
	key := strconv.AppendInt(nil, int64(priority), 10)
	for _, name := range slices.Sorted(maps.Keys(match)) {
		key = fmt.Appendf(key, " %s=%x&%x/%d", name, match[name].value, match[name].mask, match[name].prefix)
	}
	return string(key)
}

type declared interface {
	GetName() string
	GetBitwidth() int32
	GetTypeName() *p4rt.P4NamedType
	GetAnnotations() []string
}

func decodeValue(d declared, value []byte) (operand, error) {
	switch width := int(d.GetBitwidth()); {
	case d.GetTypeName().GetName() == "port_id_t":
		_, err := parsePort(value)
		return operand{value: value, whole: true, text: true}, err
	case width == 0:
		return operand{value: value, whole: true, text: true}, nil
	case !p4rt.Fits(value, width):
		return operand{}, invalid("%s takes a value of %d bits, not [%.20x]", d.GetName(), width, value)
	}
	return operand{value: p4rt.Canonical(value), whole: true}, nil
}

// parsePort reads a port's id, which is its number in decimal.
func parsePort(id []byte) (uint32, error) {
	port, err := strconv.ParseUint(string(id), 10, 32)
	if err != nil || port >= engine.DropPort {
		return 0, invalid("there is no port with the id %.20q", id)
	}
	return uint32(port), nil
}

// decodeField follows P4Runtime section 9.1.1.
func decodeField(f *p4rt.MatchField, m *p4rt.FieldMatch) (operand, error) {
	switch kind := f.GetMatchType(); {
	case kind == p4rt.MatchField_EXACT && m.GetExact() != nil:
		return decodeValue(f, m.GetExact().GetValue())
	case kind == p4rt.MatchField_OPTIONAL && m.GetOptional() != nil:
		return decodeValue(f, m.GetOptional().GetValue())
	case kind == p4rt.MatchField_LPM && m.GetLpm().GetPrefixLen() > 0:
		o, err := decodeValue(f, m.GetLpm().GetValue())
		o.prefix = m.GetLpm().GetPrefixLen()
		return o, err
	case kind == p4rt.MatchField_TERNARY && p4rt.Fits(m.GetTernary().GetMask(), int(f.GetBitwidth())):
		o, err := decodeValue(f, m.GetTernary().GetValue())
		o.mask = p4rt.Canonical(m.GetTernary().GetMask())
		mask := p4rt.Uint(o.mask)
		if bytes.Equal(o.mask, []byte{0}) || p4rt.Uint(o.value)&^mask != 0 {
			return o, invalid("%s has an empty mask, or bits set outside it", f.GetName())
		}
		o.whole = mask == 1<<f.GetBitwidth()-1
		return o, err
	}
	return operand{}, invalid("%s needs a sound %v match", f.GetName(), f.GetMatchType())
}

func (p *PINS) decodeKey(in *p4rt.Entity) (*entry, error) {
	if in.GetTableEntry() == nil || in.GetTableEntry().GetIsDefaultAction() {
		return nil, unimplemented("members, groups, default actions and all else but table entries are")
	}
	e := &entry{TableEntry: in.GetTableEntry(), match: operands{}}
	if e.table = p.tables[e.GetTableId()]; e.table == nil {
		return nil, invalid("the P4Info has no table with the id %d", e.GetTableId())
	}
	ranked := false
	for _, f := range e.table.GetMatchFields() {
		ranked = ranked || f.GetMatchType() == p4rt.MatchField_TERNARY || f.GetMatchType() == p4rt.MatchField_OPTIONAL
		at := slices.IndexFunc(e.GetMatch(), func(m *p4rt.FieldMatch) bool { return m.GetFieldId() == f.GetId() })
		if at < 0 && f.GetMatchType() == p4rt.MatchField_EXACT {
			return nil, invalid("%s needs a match on %s", e.table.name, f.GetName())
		} else if at < 0 {
			continue
		}
		var err error
		if e.match[f.GetName()], err = decodeField(f, e.GetMatch()[at]); err != nil {
			return nil, err
		}
	}
	if len(e.match) != len(e.GetMatch()) {
		return nil, invalid("the match repeats a field, or has one that %s lacks", e.table.name)
	}
	if e.GetPriority() < 0 || ranked != (e.GetPriority() > 0) {
		return nil, invalid("%s cannot have an entry of priority %d", e.table.name, e.GetPriority())
	}
	e.key = spell(e.GetPriority(), e.match)
	return e, nil
}

// decodeRest reads the action, and checks the entry's restrictions and references.
func (p *PINS) decodeRest(e *entry) error {
	if err := check(e.table.restrictions, e.match, e.GetPriority()); err != nil {
		return err
	}
	if err := follow(p, e, e.table.GetMatchFields(), e.match); err != nil {
		return err
	}
	metered := func(m *p4rt.DirectMeter) bool { return m.GetDirectTableId() == e.GetTableId() }
	if m := e.GetMeterConfig(); m != nil && (!slices.ContainsFunc(p.catalog.Info.GetDirectMeters(), metered) || m.GetCir() != m.GetPir() || m.GetCburst() != m.GetPburst()) {
		return invalid("%s has no meter, or only one of a single rate", e.table.name)
	}
	if e.table.GetImplementationId() == 0 {
		return p.decodeCall(e, e.GetAction().GetAction(), call{})
	}
	set := e.GetAction().GetActionProfileActionSet().GetActionProfileActions()
	if len(set) == 0 {
		return invalid("%s takes only a one-shot set, and no empty one", e.table.name)
	}
	for _, a := range set {
		if err := p.decodeCall(e, a.GetAction(), call{weight: a.GetWeight(), watchPort: a.GetWatchPort()}); err != nil {
			return err
		}
	}
	return nil
}

func (p *PINS) decodeCall(e *entry, in *p4rt.Action, c call) error {
	a := p.actions[in.GetActionId()]
	allowed := func(r *p4rt.ActionRef) bool {
		return r.GetId() == in.GetActionId() && r.GetScope() != p4rt.ActionRef_DEFAULT_ONLY
	}
	if a == nil || !slices.ContainsFunc(e.table.GetActionRefs(), allowed) {
		return invalid("%s has no action with the id %d", e.table.name, in.GetActionId())
	}
	c.name, c.args = a.GetPreamble().GetAlias(), operands{}
	for _, param := range a.GetParams() {
		at := slices.IndexFunc(in.GetParams(), func(p *p4rt.Action_Param) bool { return p.GetParamId() == param.GetId() })
		if at < 0 {
			return invalid("%s needs the parameter %s", c.name, param.GetName())
		}
		var err error
		if c.args[param.GetName()], err = decodeValue(param, in.GetParams()[at].GetValue()); err != nil {
			return err
		}
	}
	if len(c.args) != len(in.GetParams()) {
		return invalid("%s takes %d parameters, not %d", c.name, len(c.args), len(in.GetParams()))
	}
	if err := check(a.restrictions, c.args, 0); err != nil {
		return err
	}
	if err := p.site.checkArguments(a, c.args); err != nil {
		return err
	}
	e.calls = append(e.calls, c)
	return follow(p, e, a.GetParams(), c.args)
}

// follow notes the entries that @refers_to annotations lead to, which must be
// there. Parts that refer to one table together make up a key of that table.
func follow[D declared](p *PINS, e *entry, parts []D, values operands) error {
	keys := map[*table]operands{}
	for _, part := range parts {
		for _, to := range annotated(part.GetAnnotations(), "refers_to") {
			name, field, _ := strings.Cut(strings.ReplaceAll(to, " ", ""), ",")
			if value, given := values[part.GetName()]; given && p.table(name) != nil {
				if keys[p.table(name)] == nil {
					keys[p.table(name)] = operands{}
				}
				keys[p.table(name)][field] = value
			}
		}
	}
	for t, key := range keys {
		if len(key) != len(t.GetMatchFields()) {
			continue
		}
		r := reference{t, spell(0, key)}
		if t.entries[r.key] == nil {
			return status.Errorf(codes.NotFound, "the entry refers to one that %s lacks", t.name)
		}
		e.refersTo = append(e.refersTo, r)
	}
	return nil
}

// annotated returns the bodies of the annotations of a name, without their quotes.
func annotated(annotations []string, name string) (bodies []string) {
	for _, a := range annotations {
		if body, ok := strings.CutPrefix(a, "@"+name+"("); ok {
			bodies = append(bodies, strings.Trim(strings.TrimSuffix(body, ")"), `"`))
		}
	}
	return bodies
}
