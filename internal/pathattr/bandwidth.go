package pathattr

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Bandwidth is a link bandwidth in bytes a second, as BGP carries it. Its text
// form is in bits a second, as people say it: 400G, 2.5G, 100M.
type Bandwidth float32

// Units of bandwidth.
const (
	Mbps Bandwidth = 1e6 / 8
	Gbps Bandwidth = 1e9 / 8
)

var bandwidthUnits = []struct {
	suffix string
	bits   float64
}{{"T", 1e12}, {"G", 1e9}, {"M", 1e6}, {"K", 1e3}}

// Valid reports whether b is finite and not negative.
func (b Bandwidth) Valid() bool { return b >= 0 && b <= math.MaxFloat32 }

// Bits returns the bandwidth in bits a second.
func (b Bandwidth) Bits() float64 { return float64(b) * 8 }

func (b Bandwidth) String() string {
	for _, u := range bandwidthUnits {
		if b.Bits() >= u.bits*(1-5e-7) { // from where six digits round to 1
			return strconv.FormatFloat(b.Bits()/u.bits, 'g', 6, 64) + u.suffix
		}
	}
	return strconv.FormatFloat(b.Bits(), 'g', 6, 64) + "bps"
}

// MarshalText writes bits a second with a unit.
func (b Bandwidth) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText reads bits a second. It wants a unit on all but 0, since other
// routers take a bare number for megabits, bits or bytes.
func (b *Bandwidth) UnmarshalText(text []byte) error {
	s, unit := strings.ToUpper(strings.TrimSpace(string(text))), 0.0
	for _, perSecond := range []string{"BPS", "BIT/S"} {
		if rest, ok := strings.CutSuffix(s, perSecond); ok {
			s, unit = rest, 1
		}
	}
	for _, u := range bandwidthUnits {
		if rest, ok := strings.CutSuffix(s, u.suffix); ok {
			s, unit = rest, u.bits
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	value := Bandwidth(n * unit / 8)
	if err != nil || !value.Valid() || (unit == 0 && n != 0) {
		return fmt.Errorf("%q is not a bandwidth in bits a second with a unit, such as 400G or 100M", text)
	}
	*b = value
	return nil
}
