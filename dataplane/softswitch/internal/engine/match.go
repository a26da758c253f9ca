package engine

import (
	"math/bits"
	"slices"
	"sort"
)

// MatchKind is how a field of a key is compared.
type MatchKind uint8

// The kinds. An optional field is ternary.
const (
	Exact MatchKind = iota
	LPM
	Ternary
	Range
)

// Match is what an entry asks of one field: a value under a mask or, for a [Range], the least and the greatest value.
type Match struct{ Value, Mask Value }

// PrefixMask has the first bits of a field set.
func PrefixMask(bits, width int) Value {
	return ones(width).xor(ones(width - min(max(bits, 0), width)))
}

// Bits counts those that the mask has set.
func (m Match) Bits() int { return bits.OnesCount64(m.Mask.Hi) + bits.OnesCount64(m.Mask.Lo) }

// Stray says that the value has bits outside the mask.
func (m Match) Stray() bool { return m.Value.and(m.Mask) != m.Value }

// Backwards says that a range ends before it begins.
func (m Match) Backwards() bool { return m.Mask.less(m.Value) }

const matchBytes = 2 * MaxWidth / 8

// KeyOf takes a match for each field of the table's key.
func (t *Table) KeyOf(matches []Match, priority int32) Key {
	k := Key{Priority: priority}
	var packed []byte
	for i, m := range matches {
		switch f := t.Key[i]; {
		case t.scanned:
			value, mask := m.Value.Bytes(), m.Mask.Bytes()
			packed = append(append(packed, value[:]...), mask[:]...)
		case f.Kind == LPM:
			k.Prefix, k.Bits = m.Value, m.Bits()
		default:
			k.Exact = k.Exact.Append(m.Value, f.Width)
		}
	}
	k.matches = string(packed)
	return k
}

// MatchesOf undoes [Table.KeyOf].
func (t *Table) MatchesOf(k Key) []Match {
	matches := make([]Match, len(t.Key))
	for i, f := range slices.Backward(t.Key) {
		switch m := &matches[i]; {
		case t.scanned:
			packed := []byte(k.matches[i*matchBytes:][:matchBytes])
			m.Value, m.Mask = ValueOf(packed[:matchBytes/2]), ValueOf(packed[matchBytes/2:])
		case f.Kind == LPM:
			m.Value, m.Mask = k.Prefix, PrefixMask(k.Bits, f.Width)
		default:
			k.Exact, m.Value = k.Exact.Split(f.Width)
			m.Mask = ones(f.Width)
		}
	}
	return matches
}

// entryList has the entries in the order that they are tried.
type entryList struct {
	rows  []*row
	byKey map[Key]*row
}

type row struct {
	key     Key
	matches []Match
	entry   *Entry
	// rank is the priority or, with none, the length of the prefix.
	rank int
}

func (l *entryList) get(k Key) *Entry {
	if r := l.byKey[k]; r != nil {
		return r.entry
	}
	return nil
}

func (l *entryList) put(k Key, matches []Match, e *Entry) {
	if r := l.byKey[k]; r != nil {
		r.entry = e
		return
	}
	r := &row{k, matches, e, int(k.Priority)}
	for i := 0; k.Priority == 0 && i < len(matches); i++ {
		r.rank += matches[i].Bits()
	}
	if l.byKey == nil {
		l.byKey = map[Key]*row{}
	}
	l.byKey[k] = r
	l.rows = slices.Insert(l.rows, sort.Search(len(l.rows), func(i int) bool { return l.rows[i].rank < r.rank }), r)
}

func (l *entryList) delete(k Key) {
	at := slices.Index(l.rows, l.byKey[k])
	l.rows = slices.Delete(l.rows, at, at+1)
	delete(l.byKey, k)
}

func (t *Table) scan(p *packet) *Entry {
rows:
	for _, r := range t.list.rows {
		for i, m := range r.matches {
			v := p.fields[t.fields[i].slot].and(t.fields[i].mask)
			if isRange := t.Key[i].Kind == Range; isRange && (v.less(m.Value) || m.Mask.less(v)) || !isRange && v.and(m.Mask) != m.Value {
				continue rows
			}
		}
		return r.entry
	}
	return nil
}
