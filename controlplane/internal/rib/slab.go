package rib

import (
	"iter"
	"math/bits"
)

// chunkSize is small, since a rehearsal holds thousands of RIBs with few prefixes each.
const chunkSize = 32

// slab holds values under 32-bit ids, which cost half a pointer and nothing to
// the garbage collector. Values never move. Id 0 is never given out.
type slab[T any] struct {
	chunks []*[chunkSize]T
	free   []uint32
	// last is the highest id given out.
	last uint32
}

func (s *slab[T]) at(id uint32) *T { return &s.chunks[id/chunkSize][id%chunkSize] }

func (s *slab[T]) len() int { return int(s.last) - len(s.free) }

// alloc returns a zero value.
func (s *slab[T]) alloc() (uint32, *T) {
	if n := len(s.free) - 1; n >= 0 {
		id := s.free[n]
		s.free = s.free[:n]
		return id, s.at(id)
	}
	s.last++
	if int(s.last/chunkSize) == len(s.chunks) {
		s.chunks = append(s.chunks, new([chunkSize]T))
	}
	return s.last, s.at(s.last)
}

func (s *slab[T]) release(id uint32) {
	var zero T
	*s.at(id) = zero
	s.free = append(s.free, id)
}

// all yields every id ever given out; a released one has the zero value.
func (s *slab[T]) all() iter.Seq2[uint32, *T] {
	return func(yield func(uint32, *T) bool) {
		for id := uint32(1); id <= s.last; id++ {
			if !yield(id, s.at(id)) {
				return
			}
		}
	}
}

// index finds the ids of a slab by hash. It is open addressing with linear
// probing. A slot holds the hash too, so probing and growing read no values.
type index struct {
	slots []slot
	used  int
}

type slot struct{ hash, id uint32 }

// home maps a hash to a slot by its high bits, so the size need be no power of two.
func (x *index) home(hash uint32) int { return int(uint64(hash) * uint64(len(x.slots)) >> 32) }

func (x *index) after(i int) int {
	if i++; i == len(x.slots) {
		return 0
	}
	return i
}

// find returns the id with this hash for which same is true, or 0.
func (x *index) find(hash uint32, same func(id uint32) bool) uint32 {
	if x.used == 0 {
		return 0
	}
	for i := x.home(hash); x.slots[i].id != 0; i = x.after(i) {
		if s := x.slots[i]; s.hash == hash && same(s.id) {
			return s.id
		}
	}
	return 0
}

func (x *index) insert(hash, id uint32) {
	if x.used++; x.used*5 > len(x.slots)*4 {
		old := x.slots
		x.slots = make([]slot, len(old)*3/2+16)
		for _, s := range old {
			if s.id != 0 {
				x.place(s)
			}
		}
	}
	x.place(slot{hash, id})
}

func (x *index) place(s slot) {
	i := x.home(s.hash)
	for x.slots[i].id != 0 {
		i = x.after(i)
	}
	x.slots[i] = s
}

// remove closes the gap by moving up the slots that probed past it.
func (x *index) remove(hash, id uint32) {
	x.used--
	gap := x.home(hash)
	for x.slots[gap].id != id {
		gap = x.after(gap)
	}
	n := len(x.slots)
	for i := x.after(gap); x.slots[i].id != 0; i = x.after(i) {
		if home := x.home(x.slots[i].hash); (i-home+n)%n >= (i-gap+n)%n {
			x.slots[gap], gap = x.slots[i], i
		}
	}
	x.slots[gap] = slot{}
}

// bitset is a set of ids.
type bitset struct {
	words []uint64
	count int
}

func (b *bitset) has(id uint32) bool {
	return int(id/64) < len(b.words) && b.words[id/64]&(1<<(id%64)) != 0
}

func (b *bitset) add(id uint32) {
	if b.has(id) {
		return
	}
	for int(id/64) >= len(b.words) {
		b.words = append(b.words, 0)
	}
	b.words[id/64] |= 1 << (id % 64)
	b.count++
}

func (b *bitset) remove(id uint32) {
	if b.has(id) {
		b.words[id/64] &^= 1 << (id % 64)
		b.count--
	}
}

// next returns the least id above after, or 0.
func (b *bitset) next(after uint32) uint32 {
	from := after + 1
	mask := ^uint64(0) << (from % 64)
	for i := int(from / 64); i < len(b.words) && b.count > 0; i, mask = i+1, ^uint64(0) {
		if w := b.words[i] & mask; w != 0 {
			return uint32(i*64 + bits.TrailingZeros64(w))
		}
	}
	return 0
}
