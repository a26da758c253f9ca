package agentapi

import (
	"encoding/json"
	"errors"
	"math"
	"net/netip"
	"strconv"
)

// jsonText builds what encoding/json would. Every value is followed by a comma, which end takes back.
type jsonText struct {
	b   []byte
	err error
}

// key takes a member's name with its quotes and colon, or nothing in a list.
type key string

const element key = ""

func (t *jsonText) begin(k key, bracket byte) { t.b = append(append(t.b, k...), bracket) }

func (t *jsonText) end(bracket byte) {
	if last := len(t.b) - 1; t.b[last] == ',' {
		t.b = t.b[:last]
	}
	t.b = append(t.b, bracket, ',')
}

// other leaves a rare value to the library.
func (t *jsonText) other(k key, value any) {
	text, err := json.Marshal(value)
	t.b, t.err = append(append(append(t.b, k...), text...), ','), errors.Join(t.err, err)
}

// unescaped has the bytes that encoding/json copies as they are.
var unescaped = func() (set [256]bool) {
	for c := ' '; c <= '~'; c++ {
		set[c] = c != '"' && c != '\\' && c != '<' && c != '>' && c != '&'
	}
	return set
}()

func (t *jsonText) text(k key, s string) {
	for i := range len(s) {
		if !unescaped[s[i]] {
			t.other(k, s)
			return
		}
	}
	t.begin(k, '"')
	t.b = append(append(t.b, s...), '"', ',')
}

func (t *jsonText) address(k key, a netip.Addr) {
	if a.Zone() != "" {
		t.other(k, a)
		return
	}
	t.begin(k, '"')
	t.b = append(a.AppendTo(t.b), '"', ',')
}

func (t *jsonText) prefix(k key, p netip.Prefix) {
	t.begin(k, '"')
	t.b = append(p.AppendTo(t.b), '"', ',')
}

func (t *jsonText) whole(k key, n uint64) {
	t.b = append(strconv.AppendUint(append(t.b, k...), n, 10), ',')
}

func (t *jsonText) wholeIfAny(k key, n uint64) {
	if n != 0 {
		t.whole(k, n)
	}
}

func (t *jsonText) fraction(k key, f float64) {
	// Outside this range the library writes an exponent.
	if size := math.Abs(f); size != 0 && !(size >= 1e-6 && size < 1e21) {
		t.other(k, f)
		return
	}
	t.b = append(strconv.AppendFloat(append(t.b, k...), f, 'f', -1, 64), ',')
}

func (t *jsonText) truth(k key, is bool) {
	t.b = append(strconv.AppendBool(append(t.b, k...), is), ',')
}

func (t *jsonText) truthIfSo(k key, is bool) {
	if is {
		t.truth(k, true)
	}
}

// listIfAny leaves an empty list out.
func listIfAny[T any](t *jsonText, k key, list []T, add func(*jsonText, *T)) {
	if len(list) == 0 {
		return
	}
	t.begin(k, '[')
	for i := range list {
		add(t, &list[i])
	}
	t.end(']')
}
