package hashindex

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
)

func TestIndexAgainstAMap(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var x Index
		ids := map[uint32]uint32{}
		hash := func(value uint32) uint32 { return -(value % 7) * 0x1234_5678 } // collides, and wraps round the end
		for step, value := range rapid.SliceOfN(rapid.Uint32Range(1, 60), 50, 200).Draw(t, "values") {
			switch id, fresh := ids[value], uint32(step+1)<<8|value; {
			case id == 0:
				ids[value] = fresh
				x.Insert(hash(value), fresh)
			case step%3 == 0:
				ids[value] = fresh
				x.Renumber(hash(value), id, fresh)
			default:
				ids[value] = 0
				x.Remove(hash(value), id)
			}
			present := 0
			for value, want := range ids {
				if got := x.Find(hash(value), func(id uint32) bool { return id&0xff == value }); got != want {
					t.Fatalf("finding %d gives %d, not %d", value, got, want)
				}
				present += min(1, int(want))
			}
			if x.Len() != present {
				t.Fatalf("Len is %d, not %d", x.Len(), present)
			}
		}
	})
}

func TestPrefixesInARowSpreadOut(t *testing.T) {
	const prefixes, buckets = 1 << 16, 1 << 8
	for _, at := range []int{0, 4, 12, 13, 14} {
		seed := NewSeed()
		var counts [buckets]int
		for n := range prefixes {
			address := [16]byte{10: 0xff, 11: 0xff}
			address[at], address[at+1] = byte(n>>8), byte(n)
			counts[seed.Hash(&address, 24)/(1<<32/buckets)]++
		}
		if most := slices.Max(counts[:]); most > 2*prefixes/buckets {
			t.Errorf("with bytes %d and %d counting up, seed %x puts %d of %d prefixes in one of %d buckets", at, at+1, seed, most, prefixes, buckets)
		}
	}
}
