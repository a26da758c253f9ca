package engine

import (
	"cmp"
	"iter"
	"net/netip"

	"github.com/gaissmai/bart"
)

// Table is a match-action table. Changing it needs the pipeline's lock.
type Table struct {
	Key     []KeyField
	Actions map[string]*Action
	// Default runs on a miss, and Initial is the program's own. A table with a selector has none.
	Default, Initial Call
	// Selector names its action selector or profile, if it has one.
	Selector string
	// Counted says that each entry has a Counter, Metered a Meter, and Prioritised a priority.
	Counted, Metered, Prioritised bool

	name                       string
	fields                     []field
	colour                     field
	metersBytes, branchesOnHit bool
	// A table whose key suits neither a map nor a trie is scanned.
	scanned bool
	list    entryList

	exactFields []field
	prefixField *field
	hash        calculation
	onMiss      *node

	exact    map[Value]*Entry
	prefixes map[Value]*bart.Table[*Entry]
	size     int
}

// KeyField describes one field of a table's key.
type KeyField struct {
	Width int
	Kind  MatchKind
}

// Key identifies an entry.
type Key struct {
	// Exact is all the exact fields, joined by [Value.Append].
	Exact Value
	// Prefix is the lpm field, of which the first Bits count and the rest are zero.
	Prefix Value
	Bits   int
	// In a scanned table these stand in their place.
	matches  string
	Priority int32
}

// Entry leads to one of a call, a member and a group. It does not change once it is in a table.
type Entry struct {
	Call    Call
	Member  *Member
	Group   *Group
	Counter *Counter
	Meter   *Meter
	// Metadata is the client's own.
	Metadata string
}

// NewEntry returns one with the counter and the meter that the table's entries have.
func (t *Table) NewEntry() *Entry {
	e := new(Entry)
	if t.Counted {
		e.Counter = new(Counter)
	}
	if t.Metered {
		e.Meter = &Meter{bytes: t.metersBytes}
	}
	return e
}

// Len returns the number of entries.
func (t *Table) Len() int { return t.size }

// Get returns the entry with exactly that key, or nil.
func (t *Table) Get(k Key) *Entry {
	if t.scanned {
		return t.list.get(k)
	}
	if t.prefixField == nil {
		return t.exact[k.Exact]
	}
	if trie := t.prefixes[k.Exact]; trie != nil {
		e, _ := trie.Get(t.prefix(k))
		return e
	}
	return nil
}

// Put adds or replaces an entry.
func (t *Table) Put(k Key, e *Entry) {
	if t.scanned {
		t.list.put(k, t.MatchesOf(k), e)
		t.size = len(t.list.rows)
		return
	}
	if t.exact == nil {
		t.exact, t.prefixes = map[Value]*Entry{}, map[Value]*bart.Table[*Entry]{}
	}
	if t.prefixField == nil {
		t.exact[k.Exact] = e
		t.size = len(t.exact)
		return
	}
	trie := t.prefixes[k.Exact]
	if trie == nil {
		trie = new(bart.Table[*Entry])
		t.prefixes[k.Exact] = trie
	}
	t.size -= trie.Size()
	trie.Insert(t.prefix(k), e)
	t.size += trie.Size()
}

// Delete removes an entry, which must be there.
func (t *Table) Delete(k Key) {
	t.size--
	if t.scanned {
		t.list.delete(k)
		return
	}
	if t.prefixField == nil {
		delete(t.exact, k.Exact)
		return
	}
	trie := t.prefixes[k.Exact]
	if trie.Delete(t.prefix(k)); trie.Size() == 0 {
		delete(t.prefixes, k.Exact)
	}
}

// All yields the entries in no order.
func (t *Table) All() iter.Seq2[Key, *Entry] {
	return func(yield func(Key, *Entry) bool) {
		for _, r := range t.list.rows {
			if !yield(r.key, r.entry) {
				return
			}
		}
		for exact, e := range t.exact {
			if !yield(Key{Exact: exact}, e) {
				return
			}
		}
		for exact, trie := range t.prefixes {
			for prefix, e := range trie.All() {
				addr := prefix.Addr()
				value := ValueOf(addr.AsSlice()).shr(uint(addr.BitLen() - t.prefixField.width))
				if !yield(Key{Exact: exact, Prefix: value, Bits: prefix.Bits()}, e) {
					return
				}
			}
		}
	}
}

// address dresses the lpm field as an IP address, which is what the trie takes.
func (t *Table) address(v Value) netip.Addr {
	b := v.shl(uint(MaxWidth - t.prefixField.width)).Bytes()
	if t.prefixField.width <= 32 {
		return netip.AddrFrom4([4]byte(b[:4]))
	}
	return netip.AddrFrom16(b)
}

func (t *Table) prefix(k Key) netip.Prefix { return netip.PrefixFrom(t.address(k.Prefix), k.Bits) }

func (t *Table) lookup(p *packet) *Entry {
	if t.size == 0 {
		return nil
	}
	if t.scanned {
		return t.scan(p)
	}
	var exact Value
	for i := range t.exactFields {
		exact = exact.Append(p.fields[t.exactFields[i].slot], t.exactFields[i].width)
	}
	if t.prefixField == nil {
		return t.exact[exact]
	}
	if trie := t.prefixes[exact]; trie != nil {
		e, _ := trie.Lookup(t.address(p.fields[t.prefixField.slot]))
		return e
	}
	return nil
}

func (t *Table) apply(p *packet) *node {
	var call *Call
	if e := t.lookup(p); e != nil {
		if e.Counter != nil {
			e.Counter.count(p)
		}
		if e.Meter != nil {
			p.fields[t.colour.slot] = Value{Lo: uint64(e.Meter.mark(p))}.and(t.colour.mask)
		}
		call = t.resolve(e, p)
	}
	hit := call != nil
	if !hit {
		call = &t.Default
	}
	if p.steps != nil && len(t.Key) > 0 {
		*p.steps = append(*p.steps, Step{Table: t.name, Hit: hit, Action: cmp.Or(call.Action, new(Action)).Name, Args: call.Args})
	}
	if call.Action == nil {
		return t.onMiss
	}
	p.args = call.Args
	p.run(call.Action.body)
	if !hit && t.branchesOnHit {
		return t.onMiss
	}
	return call.Action.next
}

// resolve returns nil for a group with no usable member, which then acts as a miss.
func (t *Table) resolve(e *Entry, p *packet) *Call {
	switch {
	case e.Group != nil:
		return e.Group.choose(t.hash(p), p.down)
	case e.Member != nil:
		return &e.Member.Call
	}
	return &e.Call
}
