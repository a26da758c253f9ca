package engine

import (
	"bytes"
	"math/big"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
)

func bigOf(v Value) *big.Int {
	b := v.Bytes()
	return new(big.Int).SetBytes(b[:])
}

func drawValue(t *rapid.T) Value {
	return Value{rapid.Uint64().Draw(t, "hi"), rapid.Uint64().Draw(t, "lo")}
}

func TestOperatorsAgreeWithBigInt(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		v, w, by := drawValue(t), drawValue(t), rapid.UintRange(0, 200).Draw(t, "shift")
		a, b, z := bigOf(v), bigOf(w), func() *big.Int { return new(big.Int) }
		holds := func(is bool) *big.Int { return bigOf(truth(is)) }
		for op, want := range map[string]*big.Int{
			"+": z().Add(a, b), "-": z().Sub(a, b), "&": z().And(a, b), "|": z().Or(a, b), "^": z().Xor(a, b),
			"<<": z().Lsh(a, by), ">>": z().Rsh(a, by), "==": holds(a.Cmp(b) == 0), "!=": holds(a.Cmp(b) != 0),
			"<": holds(a.Cmp(b) < 0), "<=": holds(a.Cmp(b) <= 0), ">": holds(a.Cmp(b) > 0), ">=": holds(a.Cmp(b) >= 0),
		} {
			right := w
			if op == "<<" || op == ">>" {
				right = Value{Lo: uint64(by)}
			}
			got := binaryOperators[op](constant(v), constant(right))(nil)
			if want.And(want, bigOf(ones(MaxWidth))); bigOf(got).Cmp(want) != 0 {
				t.Errorf("%x %s %x = %x, want %x", v, op, right, got, want)
			}
		}
	})
}

func TestBitsAgreeWithBigInt(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var (
			w      BitWriter
			values []Value
			want   = new(big.Int)
			total  int
		)
		widths := rapid.SliceOf(rapid.IntRange(1, MaxWidth)).Draw(t, "widths")
		for _, width := range widths {
			v := drawValue(t).and(ones(width))
			w.Write(v, width)
			want.Lsh(want, uint(width)).Or(want, bigOf(v))
			values, total = append(values, v), total+width
		}
		data := w.Finish()
		if !bytes.Equal(data, want.Lsh(want, uint(-total&7)).FillBytes(make([]byte, (total+7)/8))) {
			t.Fatalf("wrote %x, want %x", data, want)
		}
		offset := 0
		for i, width := range widths {
			if got := ReadBits(data, offset, width); got != values[i] {
				t.Fatalf("read %x at %d, want %x", got, offset, values[i])
			}
			offset += width
		}
	})
}

func TestMeterRefillsAtItsRates(t *testing.T) {
	var m Meter
	m.Set(&Rates{Committed: 10, CommittedBurst: 2, Peak: 30, PeakBurst: 4})
	start, marked := m.filled, map[colour]int{}
	for ms := range 10_000 {
		marked[m.charge(start.Add(time.Duration(ms)*time.Millisecond), 1)]++
	}
	// Just short of ten seconds, after the first burst.
	if marked[green] != 2+99 || marked[green]+marked[yellow] != 4+299 {
		t.Errorf("by colour, %v were marked", marked)
	}
}
