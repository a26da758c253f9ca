package store

import (
	"math/bits"
	"slices"
)

// blocks deals out a selector's entries as Tofino's driver does. A group takes
// a word for each 120 of its max_size, and an aligned run of entries for its words.
// Nothing is ever moved, so free entries may lie too scattered to serve.
type blocks struct {
	// free lists where the free runs of each size begin, in order. Every size is a power of two.
	free map[int][]int
	size int
}

func newBlocks(entries int) *blocks {
	b := &blocks{free: map[int][]int{}, size: entries}
	for at := 0; at < entries; {
		size := 1 << (bits.Len(uint(entries-at)) - 1)
		b.free[size], at = []int{at}, at+size
	}
	return b
}

// blockFor is the size of the run that a max_size takes.
func blockFor(maxSize int) int {
	words := (maxSize + 119) / 120
	need := maxSize
	if words > 1 {
		need = words * 128
	}
	size := 1
	for size < need {
		size *= 2
	}
	return size
}

// take splits the first of the smallest free runs that will do.
func (b *blocks) take(size int) (at int, ok bool) {
	if size > b.size {
		return 0, false
	}
	if runs := b.free[size]; len(runs) > 0 {
		b.free[size] = runs[1:]
		return runs[0], true
	}
	at, ok = b.take(2 * size)
	if ok {
		b.free[size] = []int{at}
	}
	return at + size, ok
}

func (b *blocks) give(at, size int) {
	runs := b.free[size]
	i, joins := slices.BinarySearch(runs, at^size)
	if joins {
		b.free[size] = slices.Delete(runs, i, i+1)
		b.give(at&^size, 2*size)
		return
	}
	b.free[size] = slices.Insert(runs, i, at)
}
