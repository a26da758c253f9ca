package budget

import (
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
)

// key is a fib.Key in half the bytes, and with no pointer for the collector to follow.
type key struct {
	addr  [16]byte // or a label, in its first four bytes
	bits  uint8
	table fib.Table
	use   fib.LabelUse
}

func keyOf(k fib.Key) key {
	if k.Use != 0 {
		out := key{use: k.Use}
		binary.BigEndian.PutUint32(out.addr[:], uint32(k.Label))
		return out
	}
	return key{addr: k.Prefix.Addr().As16(), bits: uint8(k.Prefix.Bits()), table: k.Table}
}

// v6 needs no field: an IPv6 prefix of 32 bits or fewer has none of the bits that mark an IPv4 address.
func (k key) v6() bool { return k.bits > 32 || k.addr[10] == 0 }

func (k key) label() fib.Label { return fib.Label(binary.BigEndian.Uint32(k.addr[:])) }

func (k key) public() fib.Key {
	if k.use != 0 {
		return fib.Key{Use: k.use, Label: k.label()}
	}
	addr := netip.AddrFrom16(k.addr)
	if !k.v6() {
		addr = addr.Unmap()
	}
	return fib.Key{Table: k.table, Prefix: netip.PrefixFrom(addr, int(k.bits))}
}

func (k key) hash() uint64 {
	return mix(mix(binary.BigEndian.Uint64(k.addr[:8])+uint64(k.bits)) ^ binary.BigEndian.Uint64(k.addr[8:]))
}

// An outLabel is the label that a label's entry sends packets on with.
type outLabel fib.Label

// ownLabel stands for the entry's own, so that labels which keep theirs can share a class.
const ownLabel = outLabel(fib.MaxLabel + 1)

func outLabelOf(k fib.Key, out fib.Label) outLabel {
	if out != 0 && out == k.Label {
		return ownLabel
	}
	return outLabel(out)
}

func (out outLabel) of(k key) fib.Label {
	if out == ownLabel {
		return k.label()
	}
	return fib.Label(out)
}
