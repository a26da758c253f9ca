package slicespec

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Program is all that one slice wants of one switch.
type Program struct {
	Format int     `json:"format"`
	Labels []Entry `json:"labels"`
}

// Entry says what becomes of the packets with one label.
type Entry struct {
	Label fib.Label `json:"label"`
	// End takes the label off. It is for the switch's own block.
	End bool `json:"end,omitempty"`
	// Transit is the ports over which packets that arrive with the label are spread evenly.
	Transit []fib.Port `json:"transit,omitempty"`
	// Start is where packets go that are given the label here or, on a spine, by one of its leaves.
	Start []Hop `json:"start,omitempty"`
}

// Hop is a port with its weight.
type Hop struct {
	Port   fib.Port `json:"port"`
	Weight uint32   `json:"weight"`
}

// TransitHops is the transit ports, each with weight 1.
func (e Entry) TransitHops() []Hop {
	hops := make([]Hop, len(e.Transit))
	for i, port := range e.Transit {
		hops[i] = Hop{port, 1}
	}
	return hops
}

// Equal takes an empty list for none.
func (e Entry) Equal(other Entry) bool {
	return e.Label == other.Label && e.End == other.End && slices.Equal(e.Transit, other.Transit) && slices.Equal(e.Start, other.Start)
}

// Idle says that the entry asks for nothing.
func (e Entry) Idle() bool { return !e.End && len(e.Transit)+len(e.Start) == 0 }

// ParseProgram refuses anything but one JSON object with known fields.
func ParseProgram(text []byte) (p Program, _ error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&p); err != nil {
		return p, fmt.Errorf("it is not a program: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return p, errors.New("it is not a program: there is more after the object")
	}
	if p.Format != Format {
		return p, fmt.Errorf("the program has format %d, and this agent reads %d", p.Format, Format)
	}
	return p, nil
}

// NewProgram puts entries in order, and leaves out those that ask for nothing.
func NewProgram(entries []Entry) Program {
	entries = slices.DeleteFunc(append([]Entry{}, entries...), Entry.Idle)
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Label, b.Label) })
	return Program{Format: Format, Labels: entries}
}

// Entry finds a label in a program that is in order. One that is absent is idle.
func (p Program) Entry(label fib.Label) Entry {
	if at, ok := slices.BinarySearchFunc(p.Labels, label, func(e Entry, l fib.Label) int { return cmp.Compare(e.Label, l) }); ok {
		return p.Labels[at]
	}
	return Entry{Label: label}
}

// Digest tells documents apart, so that one that is known need not be fetched.
type Digest string

// Digests returns those of a [Status]. The first leaves out what an earlier controller does not read, so that it can still make the same one.
func (s Switch) Digests() (wiring, whole Digest) {
	whole = DigestOf(s)
	s.SharesPlain, s.Barred = false, nil
	return DigestOf(s), whole
}

// DigestOf is equal for equal documents.
func DigestOf[T Program | Switch](document T) Digest {
	text, _ := json.Marshal(document) // neither has a value that JSON lacks
	sum := sha256.Sum256(text)
	return Digest(hex.EncodeToString(sum[:8]))
}
