package engine

import (
	"iter"
	"net/netip"

	"github.com/gaissmai/bart"
)

// Table is a match-action table. Changing it needs the pipeline's lock.
type Table struct {
	Key     []KeyField
	Actions map[string]*Action
	// Default runs on a miss. A table with a selector has none.
	Default Call
	// Selector names its action selector, if it has one.
	Selector string
	// Counted says that each entry needs a Counter.
	Counted bool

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
	LPM   bool
}

// Key identifies an entry.
type Key struct {
	// Exact is all the exact fields, joined by [Value.Append].
	Exact Value
	// Prefix is the lpm field, of which the first Bits count and the rest are zero.
	Prefix Value
	Bits   int
}

// Entry leads to one of a call, a member and a group. It does not change once it is in a table.
type Entry struct {
	Call    Call
	Member  *Member
	Group   *Group
	Counter *Counter
	// Metadata is the client's own.
	Metadata string
}

// Len returns the number of entries.
func (t *Table) Len() int { return t.size }

// Get returns the entry with exactly that key, or nil.
func (t *Table) Get(k Key) *Entry {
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
		for exact, e := range t.exact {
			if !yield(Key{Exact: exact}, e) {
				return
			}
		}
		for exact, trie := range t.prefixes {
			for prefix, e := range trie.All() {
				addr := prefix.Addr()
				value := ValueOf(addr.AsSlice()).shr(uint(addr.BitLen() - t.prefixField.width))
				if !yield(Key{exact, value, prefix.Bits()}, e) {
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
	if e := t.lookup(p); e != nil {
		if e.Counter != nil {
			e.Counter.count(p)
		}
		if call := t.resolve(e, p); call != nil {
			p.args = call.Args
			p.run(call.Action.body)
			return call.Action.next
		}
	}
	if t.Default.Action != nil {
		p.args = t.Default.Args
		p.run(t.Default.Action.body)
	}
	return t.onMiss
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
