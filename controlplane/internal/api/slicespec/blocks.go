package slicespec

import (
	"net"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
)

// Stage is what a switch does in its block.
type Stage string

// The stages.
const (
	// Whole is a block of one switch.
	Whole Stage = ""
	// A Leaf has hosts, and gives their packets a label.
	Leaf Stage = "leaf"
	// A Spine has the links to other blocks.
	Spine Stage = "spine"
)

// maxMembers bounds the switches of one block.
const maxMembers = 1024

// Member is one switch of a block.
type Member struct {
	Name string `yaml:"name,required"`
	API  string `yaml:"api"`
}

// Place is a switch of the fabric. One that is a whole block has the block's name.
type Place struct {
	Member
	Block *Block
	Stage Stage
}

// Places lists the block's switches.
func (b *Block) Places() (all []Place) {
	for _, m := range b.Leaves {
		all = append(all, Place{m, b, Leaf})
	}
	for _, m := range b.Spines {
		all = append(all, Place{m, b, Spine})
	}
	if all == nil {
		return []Place{{Member{b.Name, b.API}, b, Whole}}
	}
	return all
}

// Places lists every switch.
func (f *Fabric) Places() (all []Place) {
	for i := range f.Blocks {
		all = append(all, f.Blocks[i].Places()...)
	}
	return all
}

// Place returns the named switch, or nil.
func (f *Fabric) Place(name string) *Place {
	return first(f.Places(), func(p Place) bool { return p.Name == name })
}

// Switch describes one, with a copy of its links.
func (f *Fabric) Switch(at Place, links []Link, b fib.Budget, platform fib.Platform) Switch {
	sw := Switch{Block: at.Block.Name, Stage: at.Stage, GroupSize: b.GroupSize, Links: slices.Clone(links), Reserves: platform == fib.Tofino}
	if at.Stage == Whole {
		sw.SharesPlain = f.holdsPlain(b, sw)
	} else {
		sw.Member = at.Name
	}
	return sw
}

// Outbound is the form of a label between a leaf and its spine. The spine may send that by
// way of another block, and so has to tell it from one that is in transit already.
func Outbound(label fib.Label) fib.Label { return label + MaxSlices*MaxBlocks }

func (f *Fabric) checkMembers(ps *problem.List) {
	names := newRegister(MaxBlocks * maxMembers)
	for i := range f.Blocks {
		b, at := &f.Blocks[i], problem.Item("blocks", i)
		switch size, other := len(b.Leaves)+len(b.Spines), &f.Blocks[0]; {
		case (size > 0) != (len(other.Leaves)+len(other.Spines) > 0):
			ps.Addf(at, "%s and %s differ: either every block is one switch, or every block has leaves and spines", b.Name, other.Name)
		case size == 0:
			checkAPI(ps, at, b.API)
		case len(b.Leaves) == 0 || len(b.Spines) == 0 || size > maxMembers:
			ps.Addf(at, "%s needs both leaves and spines, and at most %d of them", b.Name, maxMembers)
		case b.API != "":
			ps.Addf(at+".api", "%s has several switches; give each its own", b.Name)
		case i == 0 && Outbound(Outbound(f.FirstLabel)) > fib.MaxLabel+1:
			ps.Addf("first-label", "with leaves and spines it can be at most %d", fib.MaxLabel+1-Outbound(Outbound(0)))
		}
		for j, p := range b.Places() {
			if p.Stage != Whole {
				names.add(ps, b.pathOf(at, j), p.Name, len(names.numbers)+1)
				checkAPI(ps, b.pathOf(at, j), p.API)
			}
		}
	}
}

// pathOf is where the file has the ith of the block's places.
func (b *Block) pathOf(at string, i int) string {
	switch {
	case i < len(b.Leaves):
		return problem.Item(at+".leaves", i)
	case len(b.Spines) > 0:
		return problem.Item(at+".spines", i-len(b.Leaves))
	}
	return at
}

func checkAPI(ps *problem.List, at, address string) {
	if _, _, err := net.SplitHostPort(address); address != "" && err != nil {
		ps.Addf(at+".api", "%q is not a host and port such as 127.0.0.1:9339", address)
	}
}

// NeedAPIs is a check for [Load]. An agent needs no other's address, but a controller does.
func NeedAPIs(f *Fabric) (ps problem.List) {
	for i := range f.Blocks {
		for j, p := range f.Blocks[i].Places() {
			if p.API == "" {
				ps.Addf(p.Block.pathOf(problem.Item("blocks", i), j), "%s has no \"api\", the address of its agent", p.Name)
			}
		}
	}
	return ps
}
