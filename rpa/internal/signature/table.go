// Package signature tests an attribute set against all the distinct conditions
// of a program at once, and gives the answers as bits that can be kept with it.
package signature

import (
	"encoding/json"

	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/internal/routematch"
)

// Condition is the part of a signature that reads only attributes.
type Condition struct {
	routematch.Conditions
	OriginAS     pathattr.ASN
	MinBandwidth pathattr.Bandwidth
}

// Bit is a condition's place in Bits.
type Bit int

// Always is the bit of the empty condition.
const Always Bit = 0

// Bits has a bit for each condition. It is never empty, so "" can stand for not yet known.
type Bits string

// Has reports whether a condition held.
func (b Bits) Has(bit Bit) bool { return b[bit>>3]&(1<<(bit&7)) != 0 }

// Table is a list of distinct conditions.
type Table struct {
	conditions []Condition
	known      map[string]Bit
}

// NewTable returns a table with only the empty condition.
func NewTable() *Table {
	t := &Table{known: map[string]Bit{}}
	t.Add(Condition{})
	return t
}

// Add returns the bit of a condition, which it shares with any that is spelt the same.
func (t *Table) Add(c Condition) Bit {
	key, _ := json.Marshal(c) // every field has a text form
	bit, ok := t.known[string(key)]
	if !ok {
		bit = Bit(len(t.conditions))
		t.conditions, t.known[string(key)] = append(t.conditions, c), bit
	}
	return bit
}

// Match tests every condition.
func (t *Table) Match(r *routematch.Route, bandwidth pathattr.Bandwidth) Bits {
	bits := append(make([]byte, 0, 32), 1<<Always)
	for i := 1; i < len(t.conditions); i++ {
		if i&7 == 0 {
			bits = append(bits, 0)
		}
		c := &t.conditions[i]
		if Reaches(float64(bandwidth), c.MinBandwidth) && (c.OriginAS == 0 || c.OriginAS == r.Path.Last()) && c.Hold(r) {
			bits[i>>3] |= 1 << (i & 7)
		}
	}
	return Bits(bits)
}

// Reaches compares bandwidths to six digits, which is all that BGP's float32 holds.
func Reaches(have float64, need pathattr.Bandwidth) bool { return have >= float64(need)*(1-1e-6) }
