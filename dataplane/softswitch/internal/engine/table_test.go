package engine

import (
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
)

func TestLongestMatchAgreesWithAScan(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		width := rapid.SampledFrom([]int{9, 32, 48, 128}).Draw(t, "width")
		table := &Table{exactFields: []field{{slot: 0, width: 8}}, prefixField: &field{slot: 1, width: width}}
		plain := map[Key]*Entry{}
		cut := func(v Value, bits int) Value { return v.shr(uint(width - bits)).shl(uint(width - bits)) }
		// Addresses near this one nest often. It is IPv4-mapped, which must not make it IPv4.
		near := func() Value {
			return Value{Lo: 0xffff0a000001}.xor(Value{Lo: 1}.shl(rapid.UintRange(0, 140).Draw(t, "flip"))).and(ones(width))
		}
		for range 60 {
			exact, bits := Value{Lo: rapid.Uint64Range(0, 1).Draw(t, "exact")}, rapid.IntRange(0, width).Draw(t, "bits")
			key := Key{Exact: exact, Prefix: cut(near(), bits), Bits: bits}
			if table.Get(key) != plain[key] {
				t.Fatalf("Get(%x) is wrong", key)
			}
			if plain[key] != nil && rapid.Bool().Draw(t, "delete") {
				table.Delete(key)
				delete(plain, key)
			} else {
				plain[key] = new(Entry)
				table.Put(key, plain[key])
			}

			address := near()
			var want *Entry
			for bits := 0; bits <= width; bits++ {
				if e := plain[Key{Exact: exact, Prefix: cut(address, bits), Bits: bits}]; e != nil {
					want = e
				}
			}
			if table.lookup(&packet{fields: []Value{exact, address}}) != want {
				t.Fatalf("the match for %x is wrong", address)
			}
		}
		if table.Len() != len(plain) || !maps.Equal(maps.Collect(table.All()), plain) {
			t.Fatalf("the table lists %d entries, want these %d", table.Len(), len(plain))
		}
	})
}
