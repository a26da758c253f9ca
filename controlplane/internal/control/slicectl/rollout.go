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
}

func (r rollout) next(block string) slicespec.Program {
	v := r.views[block]
	leads := v.sw.Leads()
	var entries []slicespec.Entry
	for i, to := range r.fabric.Blocks {
		label := r.fabric.Label(r.slice, &r.fabric.Blocks[i])
		want, have := r.want[block].Entry(label), v.program.Entry(label)
		e := slicespec.Entry{Label: label, End: want.End}
		switch {
		case len(want.Transit) > 0 && r.holds(to.Name, label):
			e.Transit = want.Transit
		case len(have.Transit) > 0 && r.inUse(block, label):
			e.Transit = have.Transit
		}
		broken := func(h slicespec.Hop) bool {
			via := leads[h.Port]
			// A transit entry that is on its way out takes no new traffic.
			return !r.holds(to.Name, label) || via != to.Name && (!r.holds(via, label) || len(r.want[via].Entry(label).Transit) == 0)
		}
		e.Start = want.Start
		if slices.ContainsFunc(want.Start, broken) {
			e.Start = slices.DeleteFunc(slices.Clone(have.Start), broken)
		}
		entries = append(entries, e)
	}
	// Old starts beside new transit entries may be more than the quota.
	return slicespec.Guard{Fabric: r.fabric, Slice: r.slice, Switch: v.sw}.Prune(slicespec.NewProgram(entries))
}

// holds says that a switch has installed the label's end or transit entry.
func (r rollout) holds(block string, label fib.Label) bool {
	v := r.views[block]
	e := v.program.Entry(label)
	return (e.End || len(e.Transit) > 0) && !slices.Contains(v.status.Missing, label)
}

// inUse says that some switch may still send packets with the label to a block.
func (r rollout) inUse(block string, label fib.Label) bool {
	for name, v := range r.views {
		leads := func(h slicespec.Hop) bool {
			return slices.ContainsFunc(v.sw.Links, func(l slicespec.Link) bool { return l.Port == h.Port && l.Block == block })
		}
		if name != block && (slices.Contains(v.status.Pending, label) || slices.ContainsFunc(v.program.Entry(label).Start, leads)) {
			return true
		}
	}
	return false
}
