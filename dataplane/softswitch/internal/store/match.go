package store

import (
	"cmp"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// decodeKey reads the match of an entry (section 9.1.1).
func (t *table) decodeKey(e *p4rt.TableEntry) (engine.Key, error) {
	if t.Prioritised && e.GetPriority() < 1 {
		return engine.Key{}, invalid("%s needs a priority of at least 1", t.name)
	} else if !t.Prioritised && e.GetPriority() != 0 {
		return engine.Key{}, invalid("%s takes no priority", t.name)
	}
	var room [4]engine.Match
	matches, used := room[:0], 0
	for _, f := range t.info.GetMatchFields() {
		var m *p4rt.FieldMatch
		if i := slices.IndexFunc(e.GetMatch(), func(m *p4rt.FieldMatch) bool { return m.GetFieldId() == f.GetId() }); i >= 0 {
			m = e.GetMatch()[i]
			used++
		}
		match, err := t.decodeField(f, m)
		if err != nil {
			return engine.Key{}, err
		}
		matches = append(matches, match)
	}
	if used != len(e.GetMatch()) {
		return engine.Key{}, invalid("the match repeats a field, or has one that %s lacks", t.name)
	}
	return t.KeyOf(matches, e.GetPriority()), nil
}

// anything is what a field that is left out matches.
func anything(f *p4rt.MatchField) (m engine.Match) {
	if width := int(f.GetBitwidth()); f.GetMatchType() == p4rt.MatchField_RANGE {
		m.Mask = engine.PrefixMask(width, width)
	}
	return m
}

func (t *table) decodeField(f *p4rt.MatchField, m *p4rt.FieldMatch) (match engine.Match, err error) {
	width, kind := f.GetBitwidth(), f.GetMatchType()
	read := func(b []byte) engine.Value {
		v, fault := value(b, width, f.GetName())
		err = cmp.Or(err, fault)
		return v
	}
	match.Mask = engine.PrefixMask(int(width), int(width))
	switch bits := m.GetLpm().GetPrefixLen(); {
	case kind == p4rt.MatchField_EXACT && m.GetExact() != nil:
		match.Value = read(m.GetExact().GetValue())
	case kind != p4rt.MatchField_EXACT && m == nil:
		return anything(f), nil
	case kind == p4rt.MatchField_LPM && bits >= 1 && bits <= width:
		match = engine.Match{Value: read(m.GetLpm().GetValue()), Mask: engine.PrefixMask(int(bits), int(width))}
	case kind == p4rt.MatchField_LPM:
		return match, invalid("%s needs a prefix of 1 to %d bits in %s; for 0 bits, leave the field out", t.name, width, f.GetName())
	case kind == p4rt.MatchField_OPTIONAL && m.GetOptional() != nil:
		match.Value = read(m.GetOptional().GetValue())
	case kind == p4rt.MatchField_TERNARY && m.GetTernary() != nil:
		match = engine.Match{Value: read(m.GetTernary().GetValue()), Mask: read(m.GetTernary().GetMask())}
	case kind == p4rt.MatchField_RANGE && m.GetRange() != nil:
		match = engine.Match{Value: read(m.GetRange().GetLow()), Mask: read(m.GetRange().GetHigh())}
	default:
		return match, invalid("%s needs a match of the kind %s on %s", t.name, strings.ToLower(kind.String()), f.GetName())
	}
	switch {
	case err != nil:
	case match == anything(f):
		err = invalid("%s matches anything, so it must be left out", f.GetName())
	case kind == p4rt.MatchField_RANGE && match.Backwards():
		err = invalid("the range of %s ends before it begins", f.GetName())
	case kind != p4rt.MatchField_RANGE && match.Stray():
		err = invalid("%s has bits set beyond its prefix or mask", f.GetName())
	}
	return match, err
}

// encodeKey returns an entry with only its table, match and priority set.
func (t *table) encodeKey(key engine.Key) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: t.info.GetPreamble().GetId(), Priority: key.Priority}
	for i, m := range t.MatchesOf(key) {
		f := t.info.GetMatchFields()[i]
		switch id, v := f.GetId(), canonical(m.Value); {
		case m == anything(f):
		case f.GetMatchType() == p4rt.MatchField_EXACT:
			e.Match = append(e.Match, p4rt.Exactly(id, v))
		case f.GetMatchType() == p4rt.MatchField_LPM:
			e.Match = append(e.Match, p4rt.Prefix(id, v, m.Bits()))
		case f.GetMatchType() == p4rt.MatchField_OPTIONAL:
			e.Match = append(e.Match, p4rt.Optionally(id, v))
		case f.GetMatchType() == p4rt.MatchField_TERNARY:
			e.Match = append(e.Match, p4rt.Masked(id, v, canonical(m.Mask)))
		default:
			e.Match = append(e.Match, p4rt.Between(id, v, canonical(m.Mask)))
		}
	}
	return e
}
