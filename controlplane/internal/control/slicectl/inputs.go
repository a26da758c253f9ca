package slicectl

import (
	"math"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

type pair struct{ from, to string }

// inputs is all that a plan depends on, but for the demands.
type inputs struct {
	Mesh
	switches map[string]slicespec.Switch
	seen     map[string]Sight
	// usable has each switch's links that work at both ends, by the block that they lead to.
	usable map[pair][]slicespec.Link
}

// inputsOf counts the links that both ends have up, and neither has drained.
func (c *Controller) inputsOf(views map[string]view) inputs {
	in := inputs{
		switches: map[string]slicespec.Switch{}, seen: map[string]Sight{}, usable: map[pair][]slicespec.Link{},
		Mesh: Mesh{Groups: c.Slice.Quota.Groups, Members: c.Slice.Quota.Members, GroupSize: math.MaxInt32, SharedPlain: true},
	}
	working := map[pair][]slicespec.Link{}
	for name, v := range views {
		in.switches[name], in.GroupSize = v.sw, min(in.GroupSize, v.sw.GroupSize)
		in.seen[name] = Sight{v.status.Sight, v.status.Drained}
		// A spine has only a part of its block's links, so the block's plain groups say nothing of its own.
		in.SharedPlain = in.SharedPlain && (v.sw.SharesPlain || v.sw.Stage != slicespec.Whole)
		if v.sw.Reserves {
			// A group's block can be twice its size.
			in.Members = max(1, c.Slice.Quota.Members/2)
		}
		for _, l := range v.sw.Links {
			if l.Up && !v.sw.Bars(l.Block, l.Port) && !isOut(v) && !isOut(views[l.Far()]) {
				working[pair{name, l.Far()}] = append(working[pair{name, l.Far()}], l)
			}
		}
	}
	for name, v := range views {
		seen := map[string]bool{}
		for _, l := range v.sw.Links {
			if far := l.Far(); !seen[far] {
				seen[far] = true
				out, back := working[pair{name, far}], working[pair{far, name}]
				if n := agreed(len(out), len(back), v.live, views[far].live); n > 0 {
					in.usable[pair{name, l.Block}] = append(in.usable[pair{name, l.Block}], out[:n]...)
				}
			}
		}
	}
	in.Links = c.blockLinks(in)
	return in
}

// isOut leaves a drained leaf in, since nothing passes through it and its own hosts still send.
func isOut(v view) bool { return v.status.Drained && v.sw.Stage != slicespec.Leaf }

// agreed is how many of its links to a switch another can use. An agent that is out of reach cannot say which of its own have failed.
func agreed(out, back int, live, farLive bool) int {
	if back > 0 && live && !farLive {
		return out
	}
	return min(out, back)
}

// blockLinks takes each block for one switch. A link counts only for that part of the leaves' capacity which the spines at its ends still have.
func (c *Controller) blockLinks(in inputs) (links []Link) {
	health := map[string]float64{}
	for name, sw := range in.switches {
		var built, left float64
		for _, l := range sw.Links {
			if l.Block == sw.Block {
				built += l.Gbps
			}
		}
		for _, l := range in.usable[pair{name, sw.Block}] {
			left += l.Gbps
		}
		health[name] = 1
		if built > 0 {
			health[name] = left / built
		}
	}
	between := func(a *slicespec.Block, b string) (sum Link) {
		for _, p := range a.Places() {
			for _, l := range in.usable[pair{p.Name, b}] {
				// A running mean leaves equal speeds exactly as they are.
				sum.Links++
				sum.Gbps += (l.Gbps*min(health[p.Name], health[l.Far()]) - sum.Gbps) / float64(sum.Links)
			}
		}
		return sum
	}
	for i := range c.Fabric.Blocks {
		for j := i + 1; j < len(c.Fabric.Blocks); j++ {
			a, b := &c.Fabric.Blocks[i], &c.Fabric.Blocks[j]
			out, back := between(a, b.Name), between(b, a.Name)
			if l := (Link{A: a.Name, B: b.Name, Links: max(out.Links, back.Links), Gbps: min(out.Gbps, back.Gbps)}); l.Gbps > 0 {
				links = append(links, l)
			}
		}
	}
	return links
}
