package hashindex

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
)

// A Seed hashes addresses several times faster than package maphash. It is
// random, so that a peer cannot choose prefixes that collide.
type Seed [3]uint64

// NewSeed returns a random seed.
func NewSeed() Seed { return Seed{rand.Uint64(), rand.Uint64(), rand.Uint64() | 1} }

// Hash takes an address and whatever else tells keys apart.
func (s *Seed) Hash(address *[16]byte, rest uint32) uint32 {
	high, low := bits.Mul64(binary.LittleEndian.Uint64(address[:8])^s[0], binary.LittleEndian.Uint64(address[8:])^s[1])
	high, low = bits.Mul64(high^low+uint64(rest), s[2])
	return uint32((high ^ low) >> 32)
}
