package rib

import (
	"iter"
	"math/bits"
	"slices"
)

// A slab starts with small chunks, since a rehearsal holds thousands of RIBs with
// few prefixes each. Large ones keep the list of a full table's chunks in the cache.
const (
	smallChunk = 32
	largeChunk = 2048
)

// slab holds values under 32-bit ids, which cost half a pointer and nothing to
// the garbage collector. Values never move. Id 0 is never given out.
type slab[T any] struct {
	// small holds the ids below largeChunk.
	small []*[smallChunk]T
	large []*[largeChunk]T
	free  []uint32
	// last is the highest id given out.
	last uint32
}

func (s *slab[T]) at(id uint32) *T {
	if id < largeChunk {
		return &s.small[id/smallChunk][id%smallChunk]
	}
	return &s.large[id/largeChunk-1][id%largeChunk]
}

func (s *slab[T]) len() int { return int(s.last) - len(s.free) }

// alloc returns a zero value.
func (s *slab[T]) alloc() (uint32, *T) {
	if n := len(s.free) - 1; n >= 0 {
		id := s.free[n]
		s.free = s.free[:n]
		return id, s.at(id)
	}
	s.last++
	if s.last%largeChunk == 0 {
		s.large = append(s.large, new([largeChunk]T))
	} else if s.last < largeChunk && int(s.last/smallChunk) == len(s.small) {
		s.small = append(s.small, new([smallChunk]T))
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

// allUpTo returns the ids from 1 to last.
func allUpTo(last uint32) bitset {
	words := slices.Repeat([]uint64{^uint64(0)}, int(last/64)+1)
	words[len(words)-1] >>= 63 - last%64
	words[0] &^= 1
	return bitset{words, int(last)}
}

func (b *bitset) clone() bitset { return bitset{slices.Clone(b.words), b.count} }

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
