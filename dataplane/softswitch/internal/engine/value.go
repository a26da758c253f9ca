package engine

import (
	"encoding/binary"
	"math/bits"
)

// MaxWidth is the width of the widest field, in bits.
const MaxWidth = 128

// Value is an unsigned number of [MaxWidth] bits. bmv2 computes without bound,
// but p4c masks every result to its type, so wrapping here gives the same.
type Value struct{ Hi, Lo uint64 }

// ValueOf returns the low 128 bits of a big-endian number.
func ValueOf(b []byte) Value {
	var v Value
	for _, c := range b {
		v = Value{v.Hi<<8 | v.Lo>>56, v.Lo<<8 | uint64(c)}
	}
	return v
}

// Bytes returns v in big-endian order.
func (v Value) Bytes() (b [16]byte) {
	binary.BigEndian.PutUint64(b[:], v.Hi)
	binary.BigEndian.PutUint64(b[8:], v.Lo)
	return b
}

// Append returns v followed by the width bits of low.
func (v Value) Append(low Value, width int) Value { return v.shl(uint(width)).or(low) }

// Split undoes [Value.Append].
func (v Value) Split(width int) (high, low Value) { return v.shr(uint(width)), v.and(ones(width)) }

func ones(width int) Value { return Value{}.not().shr(uint(MaxWidth - width)) }

func truth(b bool) Value {
	if b {
		return Value{Lo: 1}
	}
	return Value{}
}

func (v Value) isSet() bool       { return v.Hi|v.Lo != 0 }
func (v Value) not() Value        { return Value{^v.Hi, ^v.Lo} }
func (v Value) and(w Value) Value { return Value{v.Hi & w.Hi, v.Lo & w.Lo} }
func (v Value) or(w Value) Value  { return Value{v.Hi | w.Hi, v.Lo | w.Lo} }
func (v Value) xor(w Value) Value { return Value{v.Hi ^ w.Hi, v.Lo ^ w.Lo} }
func (v Value) less(w Value) bool { return v.Hi < w.Hi || (v.Hi == w.Hi && v.Lo < w.Lo) }

func (v Value) add(w Value) Value {
	lo, carry := bits.Add64(v.Lo, w.Lo, 0)
	return Value{v.Hi + w.Hi + carry, lo}
}

func (v Value) sub(w Value) Value {
	lo, borrow := bits.Sub64(v.Lo, w.Lo, 0)
	return Value{v.Hi - w.Hi - borrow, lo}
}

func (v Value) mul(w Value) Value {
	hi, lo := bits.Mul64(v.Lo, w.Lo)
	return Value{hi + v.Hi*w.Lo + v.Lo*w.Hi, lo}
}

func (v Value) negative() bool { return v.Hi>>63 != 0 }

// sar shifts right and keeps the sign.
func (v Value) sar(n uint) Value {
	if v.negative() {
		return v.not().shr(n).not()
	}
	return v.shr(n)
}

// extend takes the low bits for a signed number.
func (v Value) extend(width uint) Value { return v.shl(MaxWidth - width).sar(MaxWidth - width) }

func (v Value) shl(n uint) Value {
	if n >= 64 {
		return Value{Hi: v.Lo << (n - 64)}
	}
	return Value{v.Hi<<n | v.Lo>>(64-n), v.Lo << n}
}

func (v Value) shr(n uint) Value {
	if n >= 64 {
		return Value{Lo: v.Hi >> (n - 64)}
	}
	return Value{v.Hi >> n, v.Lo>>n | v.Hi<<(64-n)}
}

// distance is v as the right side of a shift.
func (v Value) distance() uint {
	if v.Hi != 0 {
		return MaxWidth
	}
	return uint(min(v.Lo, MaxWidth))
}

// ReadBits returns width bits of data, starting offset bits in.
func ReadBits(data []byte, offset, width int) Value {
	const most = 56 // with up to 7 bits before them, these fit a word
	if width > most {
		return ReadBits(data, offset, width-most).Append(ReadBits(data, offset+width-most, most), most)
	}
	end := offset + width
	var word uint64
	for _, c := range data[offset/8 : (end+7)/8] {
		word = word<<8 | uint64(c)
	}
	return Value{Lo: word >> (-end & 7) & (1<<width - 1)}
}

// BitWriter packs fields one after another.
type BitWriter struct {
	buf     []byte
	word    uint64
	pending int // the low bits of word that are not yet in buf
}

// Write adds v, which must fit in width bits.
func (w *BitWriter) Write(v Value, width int) {
	const most = 56
	if width > most {
		high, low := v.Split(most)
		w.Write(high, width-most)
		v, width = low, most
	}
	w.word = w.word<<width | v.Lo
	for w.pending += width; w.pending >= 8; {
		w.pending -= 8
		w.buf = append(w.buf, byte(w.word>>w.pending))
	}
}

// Finish pads the last byte with zeros and returns all that was written.
func (w *BitWriter) Finish() []byte {
	w.Write(Value{}, -w.pending&7)
	return w.buf
}
