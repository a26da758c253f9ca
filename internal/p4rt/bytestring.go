package p4rt

import (
	"encoding/binary"
	"math/bits"
)

// Bytes returns v as a canonical byte string (section 8.4).
func Bytes(v uint64) []byte { return Canonical(binary.BigEndian.AppendUint64(nil, v)) }

// Canonical returns the shortest form of a big-endian number, in which zero
// is one byte. The result shares memory with b.
func Canonical(b []byte) []byte {
	if len(b) == 0 {
		return []byte{0}
	}
	for len(b) > 1 && b[0] == 0 {
		b = b[1:]
	}
	return b
}

// Uint returns the low 64 bits of a big-endian number, canonical or not.
func Uint(b []byte) uint64 {
	var v uint64
	for _, c := range b {
		v = v<<8 | uint64(c)
	}
	return v
}

// Fits reports whether b is a valid value for a field of that many bits.
// Leading zeros are allowed; the empty string is not.
func Fits(b []byte, width int) bool {
	if len(b) == 0 {
		return false
	}
	b = Canonical(b)
	return 8*(len(b)-1)+bits.Len8(b[0]) <= width
}

// Pad writes the number b into dst with leading zeros, and reports whether it fits.
func Pad(dst, b []byte) bool {
	b = Canonical(b)
	if len(b) > len(dst) {
		return false
	}
	clear(dst)
	copy(dst[len(dst)-len(b):], b)
	return true
}
