package slicectl

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

// A rollout finds each switch's next program from what all of them hold now. An
// entry goes in only once all that it leads to is installed: the end, then the
// transit entries, then the starts. It comes out only once nothing leads to it.
type rollout struct {
	fabric *slicespec.Fabric
	slice  *slicespec.Slice
	views  map[string]view
	want   map[string]slicespec.Program
	// waiting has the blocks whose turn to change their start entries has not come.
	waiting map[string]bool
}

// rollout begins the next wave once the switches of the last have their start entries.
func (c *Controller) rollout(views map[string]view) rollout {
	r := rollout{c.Fabric, c.Slice, views, c.want, map[string]bool{}}
	for len(c.waves) > 0 && !slices.ContainsFunc(c.waves[0], r.isMoving) {
		c.waves = c.waves[1:]
	}
	for _, wave := range c.waves[min(1, len(c.waves)):] {
		for _, block := range wave {
			r.waiting[block] = true
		}
	}
	return r
}

// isMoving does not wait for a switch that is out of reach.
func (r rollout) isMoving(block string) bool {
	return slices.ContainsFunc(r.fabric.Block(block).Places(), func(p slicespec.Place) bool {
		v, want := r.views[p.Name], r.want[p.Name]
		return v.live && (len(v.status.Pending) > 0 || slices.ContainsFunc(slices.Concat(want.Labels, v.program.Labels), func(e slicespec.Entry) bool {
			return !slices.Equal(want.Entry(e.Label).Start, v.program.Entry(e.Label).Start)
		}))
	})
}

func (r rollout) next(name string) slicespec.Program {
	v, far := r.views[name], map[fib.Port]string{}
	for _, l := range v.sw.Links {
		far[l.Port] = l.Far()
	}
	var entries []slicespec.Entry
	for i, to := range r.fabric.Blocks {
		label := r.fabric.Label(r.slice, &r.fabric.Blocks[i])
		want, have := r.want[name].Entry(label), v.program.Entry(label)
		broken := func(h slicespec.Hop) bool { return !r.takes(far[h.Port], v.sw.Block, to.Name, label) }
		e := slicespec.Entry{Label: label, End: want.End, Start: want.Start}
		switch {
		case len(want.Transit) > 0 && !slices.ContainsFunc(want.TransitHops(), broken):
			e.Transit = want.Transit
		case len(have.Transit) > 0 && r.inUse(name, label):
			e.Transit = have.Transit
		}
		if r.waiting[v.sw.Block] || slices.ContainsFunc(want.Start, broken) {
			e.Start = slices.DeleteFunc(slices.Clone(have.Start), broken)
		}
		entries = append(entries, e)
	}
	// Old starts beside new transit entries may be more than the quota.
	return slicespec.Guard{Fabric: r.fabric, Slice: r.slice, Switch: v.sw}.Prune(slicespec.NewProgram(entries))
}

// takes says that a switch has installed the entry for a label that comes from a block. One that is on its way out takes no new traffic.
func (r rollout) takes(name, from, to string, label fib.Label) bool {
	v := r.views[name]
	have, want := v.program.Entry(label), r.want[name].Entry(label)
	switch {
	case slices.Contains(v.status.Missing, label):
		return false
	case v.sw.Block == to:
		return have.End
	case v.sw.Block == from:
		return len(have.Start) > 0 && len(want.Start) > 0
	}
	return len(have.Transit) > 0 && len(want.Transit) > 0
}

// inUse says that some other block may still send packets with the label to a switch.
func (r rollout) inUse(name string, label fib.Label) bool {
	for _, v := range r.views {
		leads := func(h slicespec.Hop) bool {
			return slices.ContainsFunc(v.sw.Links, func(l slicespec.Link) bool { return l.Port == h.Port && l.Far() == name })
		}
		if v.sw.Block != r.views[name].sw.Block && (slices.Contains(v.status.Pending, label) || slices.ContainsFunc(v.program.Entry(label).Start, leads)) {
			return true
		}
	}
	return false
}
