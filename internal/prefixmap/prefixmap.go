// Package prefixmap is a map by prefix whose keys are short and hold no pointer, as a [netip.Prefix] does.
// With values that hold none either, the garbage collector passes over a table of millions.
package prefixmap

import (
	"encoding/binary"
	"iter"
	"net/netip"
)

// Map is for valid prefixes. Its zero value is empty.
type Map[V any] struct {
	v4 map[uint64]V
	v6 map[key6]V
}

type key6 struct {
	address [16]byte
	bits    uint8
}

func keyOf4(p netip.Prefix) uint64 {
	address := p.Addr().As4()
	return uint64(binary.BigEndian.Uint32(address[:]))<<8 | uint64(uint8(p.Bits()))
}

func keyOf6(p netip.Prefix) key6 { return key6{p.Addr().As16(), uint8(p.Bits())} }

// Len counts the prefixes.
func (m *Map[V]) Len() int { return len(m.v4) + len(m.v6) }

// Get returns the zero value for a prefix that is absent.
func (m *Map[V]) Get(p netip.Prefix) (v V, ok bool) {
	if p.Addr().Is4() {
		v, ok = m.v4[keyOf4(p)]
	} else {
		v, ok = m.v6[keyOf6(p)]
	}
	return v, ok
}

// Set adds or replaces.
func (m *Map[V]) Set(p netip.Prefix, v V) {
	if m.v4 == nil {
		m.v4, m.v6 = map[uint64]V{}, map[key6]V{}
	}
	if p.Addr().Is4() {
		m.v4[keyOf4(p)] = v
	} else {
		m.v6[keyOf6(p)] = v
	}
}

// Delete takes a prefix out, if it is there.
func (m *Map[V]) Delete(p netip.Prefix) {
	if p.Addr().Is4() {
		delete(m.v4, keyOf4(p))
	} else {
		delete(m.v6, keyOf6(p))
	}
}

// All is in no order. The map may be changed meanwhile, as a Go map may.
func (m *Map[V]) All() iter.Seq2[netip.Prefix, V] {
	return func(yield func(netip.Prefix, V) bool) {
		for k, v := range m.v4 {
			var address [4]byte
			binary.BigEndian.PutUint32(address[:], uint32(k>>8))
			if !yield(netip.PrefixFrom(netip.AddrFrom4(address), int(uint8(k))), v) {
				return
			}
		}
		for k, v := range m.v6 {
			if !yield(netip.PrefixFrom(netip.AddrFrom16(k.address), int(k.bits)), v) {
				return
			}
		}
	}
}
