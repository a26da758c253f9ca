package fib

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
)

// Table is a routing table. A packet is looked up in the table that its DSCP
// selects, and then in table 0.
type Table uint8

// Label is an MPLS label.
type Label uint32

// MaxLabel is the last label: they have 20 bits.
const MaxLabel Label = 1<<20 - 1

// LabelUse says which packets a label's entry is for.
type LabelUse uint8

const (
	// Transit entries take the packets that arrive with the label.
	Transit LabelUse = iota + 1
	// Start entries take the packets that a [SliceSet] gives the label here.
	Start
	// End entries take the label off, so that what is under it is looked up.
	// One wins over a Transit entry of the same label.
	End
)

// Key identifies a route: by a table and a prefix with no host bits set, or
// by a label and its use.
type Key struct {
	Table  Table
	Use    LabelUse
	Label  Label
	Prefix netip.Prefix
}

func (k Key) String() string {
	switch {
	case k.Use == Transit:
		return fmt.Sprintf("label %d in transit", k.Label)
	case k.Use == Start:
		return fmt.Sprintf("label %d at its start", k.Label)
	case k.Use == End:
		return fmt.Sprintf("label %d at its end", k.Label)
	case k.Table == 0:
		return k.Prefix.String()
	}
	return fmt.Sprintf("%s in table %d", k.Prefix, k.Table)
}

// Compare orders prefixes by table, and labels after them.
func (k Key) Compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Label, other.Label), cmp.Compare(k.Use, other.Use), cmp.Compare(k.Table, other.Table), k.Prefix.Compare(other.Prefix))
}

func (k Key) validate() error {
	switch p := k.Prefix; {
	case k.Use == 0 && k.Label == 0:
		if !p.IsValid() || p != p.Masked() {
			return fmt.Errorf("%s is not a prefix with its host bits clear", p)
		}
	case k.Use == 0 || k.Use > End || k.Table != 0 || p.IsValid():
		return errors.New("a key has either a table and a prefix, or a label and its use")
	case k.Label > MaxLabel:
		return fmt.Errorf("label %d has more than 20 bits", k.Label)
	}
	return nil
}
