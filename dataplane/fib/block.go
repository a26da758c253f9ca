package fib

import "math/bits"

// A Tofino's selector word has a bit for each of 120 members, and each word's
// members lie in an aligned run of 128 entries.
const wordMembers, wordEntries = 120, 128

// Block is the room that a group with so many slots is made with. Tofino's
// driver reserves an aligned block for a group's max_size, which cannot change.
// There maxSize is the most that the smallest block for the group holds, and
// reserved is that block's slots. Elsewhere maxSize is 0, and a group takes only its slots.
func (p Platform) Block(slots int) (maxSize, reserved int) {
	if p != Tofino || slots <= 0 {
		return 0, slots
	}
	powerOfTwo := func(n int) int { return 1 << bits.Len(uint(n-1)) }
	if slots <= wordEntries/2 {
		return powerOfTwo(slots), powerOfTwo(slots)
	}
	words := powerOfTwo((slots + wordMembers - 1) / wordMembers)
	return words * wordMembers, words * wordEntries
}
