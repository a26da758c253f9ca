// Package tofinobin reads the parsers out of a tofino.bin, and holds them to tna/parser.p4.
// A faulty build of the compiler can leave a binary that loads and forwards nothing.
package tofinobin

import (
	"encoding/binary"
	"fmt"
)

// Where the first ingress and egress parsers have their memories, and the offsets of those.
const (
	ingressParser, egressParser     = 0x21c80000000, 0x21c80040000
	zeroWords, oneWords, earlyWords = 0x000, 0x100, 0x200
	parserRows, rowBytes            = 256, 16
)

// memories returns what the binary writes to memory, by address.
func memories(bin []byte) (map[uint64][]byte, error) {
	written := map[uint64][]byte{}
	for rest := bin; len(rest) > 0; {
		size, err := recordSize(rest)
		if err != nil {
			return nil, fmt.Errorf("at byte %d: %w", len(bin)-len(rest), err)
		}
		if rest[3] == 'D' {
			written[binary.LittleEndian.Uint64(rest[4:])] = rest[blockHeader:size]
		}
		rest = rest[size:]
	}
	return written, nil
}

const blockHeader = 20

func recordSize(rest []byte) (size uint64, err error) {
	var head [blockHeader]byte
	copy(head[:], rest)
	word := func(at int) uint64 { return uint64(binary.LittleEndian.Uint32(head[at:])) }
	switch head[3] {
	case 'H':
		size = 4 + word(4)
	case 'P':
		size = 8
	case 'R':
		size = 12
	case 'B', 'D':
		size = blockHeader + word(12)*word(16)/8
	default:
		return 0, fmt.Errorf("a record of the unknown type %q", head[3])
	}
	if size > uint64(len(rest)) {
		return 0, fmt.Errorf("a record of %d bytes, where %d are left", size, len(rest))
	}
	return size, nil
}

// A row matches four bytes of the packet, the state and two flags of a counter, and says what follows.
type row struct {
	number      int
	zeros, ones uint64 // the bits that may be 0, and those that may be 1
	early       uint64
}

const keyBits = 1<<42 - 1

func (r row) matches(key uint64) bool { return (r.ones&key|r.zeros&^key)&keyBits == keyBits }

func (r row) covers(other row) bool { return (other.zeros&^r.zeros|other.ones&^r.ones)&keyBits == 0 }

func (r row) field(at, width int) int { return int(r.early >> at & (1<<width - 1)) }

// A parser has its rows in the order in which they are tried.
type parser []row

func parserAt(written map[uint64][]byte, address uint64) (p parser, err error) {
	zeros, ones, early := written[address+zeroWords], written[address+oneWords], written[address+earlyWords]
	if min(len(zeros), len(ones), len(early)) < parserRows*rowBytes {
		return nil, fmt.Errorf("there is no parser at %#x", address)
	}
	for n := parserRows - 1; n >= 0; n-- {
		word := func(memory []byte) uint64 { return binary.LittleEndian.Uint64(memory[n*rowBytes:]) }
		if r := (row{n, word(zeros), word(ones), word(early)}); (r.zeros|r.ones)&keyBits == keyBits {
			p = append(p, r)
		}
	}
	return p, nil
}

// run returns how many bytes the parser takes as headers. It has no counter, which ingress does not use.
func (p parser) run(packet []byte) (taken int, err error) {
	var state, half, first, second uint64
	at := func(offset int) uint64 {
		if taken+offset >= len(packet) {
			return 0
		}
		return uint64(packet[taken+offset])
	}
	for range parserRows {
		r, ok := p.find(state<<32 | second<<24 | first<<16 | half)
		if !ok {
			return 0, fmt.Errorf("no row matches in state %d", state)
		}
		if r.field(35, 1) == 1 {
			half = at(r.field(17, 6))<<8 | at(r.field(17, 6)+1)
		}
		if r.field(36, 1) == 1 {
			first = at(r.field(23, 6))
		}
		if r.field(37, 1) == 1 {
			second = at(r.field(29, 6))
		}
		taken, state = taken+r.field(11, 6), uint64(r.field(46, 8))
		if r.field(10, 1) == 1 {
			return taken, nil
		}
	}
	return 0, fmt.Errorf("it never leaves state %d", state)
}

func (p parser) find(key uint64) (row, bool) {
	for _, r := range p {
		if r.matches(key) {
			return r, true
		}
	}
	return row{}, false
}
