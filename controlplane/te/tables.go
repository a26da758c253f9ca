package te

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
	"github.com/headgate/headgate/dataplane/fib"
)

// Tables is one slice's quota on each switch, where a block is one switch. A size of 0 is no limit.
//
// A switch first needs a plain group for each neighbour on parallel links. Transit
// traffic, and every pair with one path, use those. [Solve] refuses a quota too
// small for them, and says what they need. In the room that is left it splits
// the pairs that gain most, and gives the others one path each.
type Tables struct {
	// Groups is the number of distinct groups, and Members the slots of them all.
	Groups, Members int
	// GroupSize is the greatest sum of one group's weights.
	GroupSize int
	// MemberCost, unless 0, is the slots of each link in a group whose weights
	// differ, on a chip with native weights. Otherwise a weight costs its value.
	MemberCost int
	// SharedPlain says that the plain groups are the switch's own, held once for all slices.
	// They then count neither against Groups and Members nor in [SwitchUse]. GroupSize still applies.
	SharedPlain bool
}

// SliceOf is the quota of each of so many equal slices of a chip's tables.
// On Tofino it has half the slots, since a group's block can be twice its size.
func SliceOf(chip fib.Chip, slices int) Tables {
	part := func(size int) int {
		if size == 0 {
			return 0
		}
		return max(1, size/max(1, slices)) // rounded down to 0, it would read as no limit
	}
	if chip.Platform == fib.Tofino {
		chip.Members /= 2
	}
	return Tables{Groups: part(chip.Groups), Members: part(chip.Members), GroupSize: chip.GroupSize, MemberCost: chip.MemberCost}
}

// SharedSliceOf is as [SliceOf] where the slices share the plain groups. Those of the
// switch of a mesh that needs most come off the chip once, and the rest is divided.
func SharedSliceOf(chip fib.Chip, slices int, links []Link) (Tables, error) {
	m, err := newMesh(links, nil)
	if err != nil {
		return Tables{}, err
	}
	return m.sharedSliceOf(chip, slices)
}

func (m *mesh) sharedSliceOf(chip fib.Chip, slices int) (Tables, error) {
	t := SliceOf(chip, 1)
	if _, err := m.quota(t); err != nil || slices <= 1 {
		return t, err
	}
	var plain flow.Use
	for block := range m.N {
		plain = plain.Max(m.BaseUse(block))
	}
	if t.Members > 0 {
		t.Members = max(1, (t.Members-plain.Members)/slices)
	}
	if t.Groups > 0 {
		t.Groups = (t.Groups - plain.Groups) / slices
		if t.Groups == 0 {
			t.Groups, t.Members = 1, 1 // 0 would read as no limit, and no split fits one slot
		}
	}
	t.SharedPlain = true
	return t, nil
}

// Weights is a routing that fits the tables.
type Weights struct {
	// MLU is the greatest utilisation under these weights.
	MLU float64 `json:"mlu"`
	// PlainMLU is what it would be had each pair's shares been rounded on their own.
	PlainMLU float64 `json:"plain_mlu"`
	// Splits has every ordered pair with a path, with a demand or without.
	Splits   []Split     `json:"splits"`
	Links    []LinkLoad  `json:"links"`
	Switches []SwitchUse `json:"switches"`
	// Change is nil unless [Options.Start] had weights.
	Change *Change `json:"change,omitempty"`
}

// SwitchUse is what the weights take of one switch's tables.
type SwitchUse struct {
	Name         string `json:"name"`
	Groups       int    `json:"groups"`
	Members      int    `json:"members"`
	LargestGroup int    `json:"largest_group"`
}

func (m *mesh) quota(t Tables) (flow.Quota, error) {
	if min(t.Groups, t.Members, t.GroupSize, t.MemberCost) < 0 {
		return flow.Quota{}, errors.New("a table size cannot be negative")
	}
	const unlimited = math.MaxInt32
	q := flow.Quota{
		Groups: cmp.Or(t.Groups, unlimited), Members: cmp.Or(t.Members, unlimited), GroupSize: cmp.Or(t.GroupSize, unlimited),
		MemberCost: min(t.MemberCost, unlimited), SharedPlain: t.SharedPlain,
	}
	var most flow.Use
	short := ""
	for block, name := range m.names {
		u := q.Base(m.Network, block)
		most = most.Max(u)
		if u.Groups > q.Groups || u.Members > q.Members || u.Largest > q.GroupSize {
			short = cmp.Or(short, name)
		}
	}
	if short != "" {
		return q, fmt.Errorf("the quota is too small for a plain group to each neighbour of %q: before any pair is split, a slice needs groups %d, members %d and group size %d",
			short, most.Groups, most.Members, most.Largest)
	}
	return q, nil
}

func (m *mesh) weigh(r flow.Result, q flow.Quota, o Options, stop func() bool) *Weights {
	rounded, plain := flow.Round(m.Network, r, q, stop)
	var held [][]flow.Path
	if o.Start != nil && o.Start.Tables != nil {
		held = m.heldPaths(o.Start.Tables)
	}
	if held != nil && o.Steady > 0 {
		rounded = flow.Steady(m.Network, r, q, rounded, held, o.Steady, stop)
	}
	loads, all := m.Loads(rounded), m.withIdlePairs(rounded)
	w := &Weights{
		MLU: m.MLU(loads), PlainMLU: m.MLU(m.Loads(plain)),
		Splits: m.splits(all), Links: m.linkLoads(loads, nil), Switches: []SwitchUse{},
	}
	if held != nil {
		w.Change = m.change(held, all)
	}
	for block, u := range q.Uses(m.Network, rounded) {
		w.Switches = append(w.Switches, SwitchUse{Name: m.names[block], Groups: u.Groups, Members: u.Members, LargestGroup: u.Largest})
	}
	return w
}

// withIdlePairs adds, to pairs that are in order, one path for each pair with no demand.
func (m *mesh) withIdlePairs(pairs []flow.Pair) (all []flow.Pair) {
	for from := range m.N {
		for to := range m.N {
			if len(pairs) > 0 && pairs[0].From == from && pairs[0].To == to {
				all, pairs = append(all, pairs[0]), pairs[1:]
			} else if hop, ok := m.DefaultHop(from, to); ok && from != to {
				all = append(all, flow.Pair{From: from, To: to, Paths: []flow.Path{{Hop: hop, Share: 1, Weight: 1}}})
			}
		}
	}
	return all
}
