package p4map

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/yamlfile"
)

// A binder turns names into ids, and collects faults.
type binder struct {
	*p4rt.Catalog
	*yamlfile.File
}

// maxFieldBits is far above any real field, and keeps a damaged P4Info from taking memory.
const maxFieldBits = 1 << 16

// ShortName is the alias, if there is one.
func ShortName(p *p4rt.Preamble) string { return cmp.Or(p.GetAlias(), p.GetName()) }

// ActionsOf lists those that an entry of the table may have.
func ActionsOf(info *p4rt.P4Info, t *p4rt.Table) (actions []*p4rt.ActionInfo) {
	for _, ref := range t.GetActionRefs() {
		i := slices.IndexFunc(info.GetActions(), func(a *p4rt.ActionInfo) bool { return a.GetPreamble().GetId() == ref.GetId() })
		if i >= 0 && ref.GetScope() != p4rt.ActionRef_DEFAULT_ONLY {
			actions = append(actions, info.GetActions()[i])
		}
	}
	return actions
}

func (b binder) table(at, name string) *p4rt.Table {
	t := b.Tables[name]
	if t == nil {
		var names []string
		for _, t := range b.Info.GetTables() {
			names = append(names, ShortName(t.GetPreamble()))
		}
		b.Faultf(at+".table", "the program has no table %q; it has %s", name, list(names))
	} else if t.GetIsConstTable() {
		b.Faultf(at+".table", "the entries of %s are constant", name)
	}
	return t
}

func list(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }

// A slot is a match field, a parameter or a header field.
type slot struct {
	term
	name   string
	needed bool
}

func (b binder) terms(at, of string, slots []slot, given Fields, allowed []Var) (ts terms) {
	var names []string
	for _, s := range slots {
		names = append(names, s.name)
		text, has := given[s.name]
		switch {
		case s.bits < 0 || s.bits > maxFieldBits:
			b.Faultf(at, "the P4Info gives %s a width of %d", s.name, s.bits)
		case has:
			ts = append(ts, b.term(at+"."+s.name, s.term, text, allowed))
		case s.needed:
			b.Faultf(at, "%s needs a value for %s", of, s.name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(names, name) {
			b.Faultf(at+"."+name, "%s has no %q; it has %s", of, name, list(names))
		}
	}
	return ts
}

const leastIDBits = 4

func (b binder) term(at string, t term, text string, allowed []Var) term {
	if t.prefixLen = t.bits; t.kind == p4rt.MatchField_TERNARY {
		t.extent = canonical(topBits(t.bits, t.bits))
	}
	if !strings.HasPrefix(text, "$") {
		if err := t.setConstant(text); err != nil {
			b.Faultf(at, "%v", err)
		}
		return t
	}
	var names []string
	for _, v := range allowed {
		if names = append(names, v.String()); v.String() == text {
			t.of = v
		}
	}
	switch t.of {
	case constant:
		b.Faultf(at, "%s has no meaning here; the variables are %s", text, list(names))
	case MAC, RouterMAC:
		if t.bits != 48 {
			b.Faultf(at, "%s takes 48 bits, and this has %d", text, t.bits)
		}
	case Prefix, Address:
		if t.bits != 32 && t.bits != 128 {
			b.Faultf(at, "%s takes 32 or 128 bits, and this has %d", text, t.bits)
		}
	default:
		if t.bits != 0 && t.bits < leastIDBits {
			b.Faultf(at, "%s takes at least %d bits, and this has %d", text, leastIDBits, t.bits)
		}
	}
	return t
}

func (b binder) key(at string, t *p4rt.Table, given Fields, priority uint16, allowed ...Var) Key {
	k := Key{Table: t.GetPreamble().GetId(), Size: int(t.GetSize())}
	if t == nil {
		return k
	}
	var slots []slot
	for _, f := range t.GetMatchFields() {
		kind := f.GetMatchType()
		slots = append(slots, slot{term{id: f.GetId(), bits: int(f.GetBitwidth()), kind: kind}, f.GetName(), kind == p4rt.MatchField_EXACT})
		if kind != p4rt.MatchField_EXACT && kind != p4rt.MatchField_LPM {
			k.priority = int32(max(1, priority))
		}
	}
	if priority != 0 && k.priority == 0 {
		b.Faultf(at+".priority", "%s takes none, since it has no ternary, range or optional field", ShortName(t.GetPreamble()))
	}
	k.terms = b.terms(at+".match", "the table "+ShortName(t.GetPreamble()), slots, given, allowed)
	return k
}

func (b binder) call(at string, t *p4rt.Table, keys *CallKeys, allowed ...Var) *Call {
	if keys == nil {
		return nil
	}
	var names []string
	for _, a := range ActionsOf(b.Info, t) {
		if names = append(names, ShortName(a.GetPreamble())); a != b.Actions[keys.Action] {
			continue
		}
		var slots []slot
		for _, p := range a.GetParams() {
			slots = append(slots, slot{term{id: p.GetId(), bits: int(p.GetBitwidth())}, p.GetName(), true})
		}
		return &Call{b.terms(at+".params", "the action "+keys.Action, slots, keys.Params, allowed), a.GetPreamble().GetId()}
	}
	if t != nil {
		b.Faultf(at+".action", "the entries of %s have no action %q; they have %s", ShortName(t.GetPreamble()), keys.Action, list(names))
	}
	return &Call{}
}

// header gives 0 to the fields that the file leaves out.
func (b binder) header(at, name string, given Fields) *Header {
	if given == nil {
		return nil
	}
	if b.Headers[name] == nil {
		b.Faultf(at, "the program has no @controller_header(%q)", name)
		return nil
	}
	var slots []slot
	given = maps.Clone(given)
	for _, f := range b.Headers[name].GetMetadata() {
		slots = append(slots, slot{term: term{id: f.GetId(), bits: int(f.GetBitwidth())}, name: f.GetName()})
		given[f.GetName()] = cmp.Or(given[f.GetName()], "0")
	}
	h := &Header{b.terms(at, "the header "+name, slots, given, []Var{Port})}
	if !h.Has(Port) {
		b.Faultf(at, "one of its fields must be %s", Port)
	}
	return h
}
