// Package slicespec is what a slice's controller and the agents agree on: the
// fabric file, the labels that follow from it, the program that a slice gives a
// switch, and the rules that a program must keep.
package slicespec

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Format is the version of the fabric file, and of a [Program].
const Format = 1

// A slice's labels are one run of MaxBlocks.
const (
	MaxBlocks = 1024
	MaxSlices = 128
	// RFC 3032, section 2.1, reserves the labels below this.
	firstFreeLabel = 16
)

// Fabric is the blocks and slices of one network. Every agent and controller has the same.
type Fabric struct {
	Format     int       `yaml:"format,version"`
	FirstLabel fib.Label `yaml:"first-label"`
	// HeartbeatTimeout is how long a controller may be silent.
	HeartbeatTimeout time.Duration `yaml:"heartbeat-timeout"`
	// ProbeInterval is 0 for no probes.
	ProbeInterval time.Duration `yaml:"probe-interval"`
	// Quota is that of each slice that has none of its own.
	Quota  Quota   `yaml:"quota"`
	Blocks []Block `yaml:"blocks,required"`
	Slices []Slice `yaml:"slices,required"`
}

// Block is one switch, or a small Clos of them, and the destinations behind it.
type Block struct {
	Name string `yaml:"name,required"`
	// Number gives the block its labels. It is its place in the list unless set.
	Number   int            `yaml:"number"`
	API      string         `yaml:"api"`
	Prefixes []netip.Prefix `yaml:"prefixes"`
	Leaves   []Member       `yaml:"leaves"`
	Spines   []Member       `yaml:"spines"`
}

// Slice is one part of the control plane.
type Slice struct {
	Name   string `yaml:"name,required"`
	Number int    `yaml:"number"`
	Weight uint32 `yaml:"weight"`
	Quota  Quota  `yaml:"quota"`
}

// Quota is an amount of one switch's tables.
type Quota struct {
	Groups  int `yaml:"groups" json:"groups"`
	Members int `yaml:"members" json:"members"`
	Labels  int `yaml:"labels" json:"labels"`
}

// NewFabric has the defaults, and no block or slice.
func NewFabric() *Fabric {
	return &Fabric{Format: Format, FirstLabel: 100_000, HeartbeatTimeout: 3 * time.Second, ProbeInterval: 200 * time.Millisecond}
}

// Load reads a fabric file, and puts it through the usual checks and any others.
func Load(path string, checks ...func(*Fabric) problem.List) (*Fabric, error) {
	f := NewFabric()
	file, err := yamlfile.Load(path, f)
	if err != nil {
		return nil, err
	}
	for _, check := range append([]func(*Fabric) problem.List{(*Fabric).Complete}, checks...) {
		for _, p := range check(f) {
			file.Faultf(p.Path, "%s", p.Message)
		}
	}
	return f, file.Err()
}

// Complete fills in what the blocks and slices leave out, and lists the faults.
func (f *Fabric) Complete() (ps problem.List) {
	if last := fib.MaxLabel + 1 - MaxSlices*MaxBlocks; f.FirstLabel < firstFreeLabel || f.FirstLabel > last {
		ps.Addf("first-label", "it must be from %d to %d", firstFreeLabel, last)
	}
	if f.HeartbeatTimeout < 100*time.Millisecond {
		ps.Addf("heartbeat-timeout", "it must be at least 100ms")
	}
	if f.ProbeInterval != 0 && f.ProbeInterval < 10*time.Millisecond {
		ps.Addf("probe-interval", "it must be at least 10ms, or 0s for no probes")
	}
	f.completeBlocks(&ps)
	f.checkMembers(&ps)
	f.completeSlices(&ps)
	return ps
}

// A register refuses a name or a number that is bad, or taken.
type register struct {
	most    int
	names   map[string]bool
	numbers map[int]string
}

func newRegister(most int) register { return register{most, map[string]bool{}, map[int]string{}} }

func (r register) add(ps *problem.List, at, name string, number int) {
	switch {
	case name == "" || name == "*" || strings.ContainsFunc(name, unicode.IsControl):
		ps.Addf(at+".name", "a name cannot be empty or *, or hold control characters")
	case r.names[name]:
		ps.Addf(at+".name", "%q is given twice", name)
	case number < 1 || number > r.most:
		ps.Addf(at+".number", "%s has the number %d; they run from 1 to %d", name, number, r.most)
	case r.numbers[number] != "":
		ps.Addf(at+".number", "%s has the number %d, and so has %s", name, number, r.numbers[number])
	}
	r.names[name], r.numbers[number] = true, name
}

func (f *Fabric) completeBlocks(ps *problem.List) {
	if len(f.Blocks) < 2 {
		ps.Addf("blocks", "a fabric has at least two blocks")
	}
	taken, owners := newRegister(MaxBlocks), map[netip.Prefix]string{}
	for i := range f.Blocks {
		b, at := &f.Blocks[i], problem.Item("blocks", i)
		b.Number = cmp.Or(b.Number, i+1)
		taken.add(ps, at, b.Name, b.Number)
		for j, p := range b.Prefixes {
			if p != p.Masked() {
				ps.Addf(problem.Item(at+".prefixes", j), "%s has host bits set; did you mean %s?", p, p.Masked())
			}
			for other, name := range owners {
				if name != b.Name && other.Overlaps(p) {
					ps.Addf(problem.Item(at+".prefixes", j), "%s overlaps %s of %s; an address lies behind one block", p, other, name)
				}
			}
			owners[p] = b.Name
		}
	}
}

func (f *Fabric) completeSlices(ps *problem.List) {
	if len(f.Slices) == 0 {
		ps.Addf("slices", "a fabric has at least one slice")
	}
	taken, weight := newRegister(MaxSlices), uint64(0)
	for i := range f.Slices {
		s, at := &f.Slices[i], problem.Item("slices", i)
		s.Number, s.Weight = cmp.Or(s.Number, i+1), cmp.Or(s.Weight, 1)
		taken.add(ps, at, s.Name, s.Number)
		weight += uint64(s.Weight)
		q := &s.Quota
		*q = Quota{cmp.Or(q.Groups, f.Quota.Groups), cmp.Or(q.Members, f.Quota.Members), cmp.Or(q.Labels, f.Quota.Labels, len(f.Blocks))}
		if min(q.Groups, q.Members, q.Labels) < 1 || max(q.Groups, q.Members, q.Labels) > 1<<24 {
			ps.Addf(at+".quota", "%s needs a quota of groups, members and labels from 1 to %d; set it here, or for all slices under \"quota\"", s.Name, 1<<24)
		}
	}
	if weight > fib.MaxSliceWeight {
		ps.Addf("slices", "the weights come to %d, and the most is %d", weight, fib.MaxSliceWeight)
	}
}

// Block returns the named block, or nil.
func (f *Fabric) Block(name string) *Block {
	return first(f.Blocks, func(b Block) bool { return b.Name == name })
}

// Slice returns the named slice, or nil.
func (f *Fabric) Slice(name string) *Slice {
	return first(f.Slices, func(s Slice) bool { return s.Name == name })
}

func first[T any](list []T, match func(T) bool) *T {
	if at := slices.IndexFunc(list, match); at >= 0 {
		return &list[at]
	}
	return nil
}

// SliceNames lists the slices.
func (f *Fabric) SliceNames() (names []string) {
	for _, s := range f.Slices {
		names = append(names, s.Name)
	}
	return names
}

// Label is a slice's label for a destination.
func (f *Fabric) Label(s *Slice, to *Block) fib.Label {
	return f.FirstLabel + fib.Label((s.Number-1)*MaxBlocks+to.Number-1)
}

// Owner is the reverse of [Fabric.Label]. Either answer may be nil.
func (f *Fabric) Owner(label fib.Label) (*Slice, *Block) {
	n := int(label) - int(f.FirstLabel)
	if n < 0 {
		return nil, nil
	}
	slice, at := first(f.Slices, func(s Slice) bool { return s.Number == n/MaxBlocks+1 }), n%MaxBlocks
	if at < len(f.Blocks) && f.Blocks[at].Number == at+1 {
		return slice, &f.Blocks[at]
	}
	return slice, first(f.Blocks, func(b Block) bool { return b.Number == at+1 })
}

// Reserved is the sum of the slices' quotas.
func (f *Fabric) Reserved() (sum Quota) {
	for _, s := range f.Slices {
		sum = Quota{sum.Groups + s.Quota.Groups, sum.Members + s.Quota.Members, sum.Labels + s.Quota.Labels}
	}
	return sum
}

// CheckBudget makes sure that a budget holds every slice's quota beside its own reserve.
func (f *Fabric) CheckBudget(b fib.Budget) error {
	switch need := f.Reserved(); {
	case b.GroupSize == 0:
		return errors.New("a switch with slices needs a group-size, which their controllers plan for")
	case b.Groups != 0 && b.Groups < need.Groups+1:
		return fmt.Errorf("the slices' quotas and the reserve come to %d groups, and the budget has %d", need.Groups+1, b.Groups)
	case b.Members != 0 && b.Members < need.Members+b.GroupSize:
		return fmt.Errorf("the slices' quotas and the reserve come to %d members, and the budget has %d", need.Members+b.GroupSize, b.Members)
	}
	return nil
}

// holdsPlain says that a budget has room for one plain group to each neighbouring block, beside the quotas and the reserve.
func (f *Fabric) holdsPlain(b fib.Budget, s Switch) bool {
	need, links := f.Reserved(), map[string]int{}
	for _, l := range s.Links {
		links[l.Block]++
	}
	for _, n := range links {
		if n > 1 {
			need.Groups, need.Members = need.Groups+1, need.Members+s.slots(n)
		}
	}
	return (b.Groups == 0 || b.Groups > need.Groups) && (b.Members == 0 || b.Members >= need.Members+b.GroupSize)
}
