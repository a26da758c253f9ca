package te_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

// group returns what tells a split's group from others, its size and its slots.
func (m model) group(tb testing.TB, s te.Split, memberCost int) (key string, size, slots int) {
	tb.Helper()
	var parts []string
	members := 0
	for _, p := range s.Paths {
		first := edgesOf(s, p)[0]
		parts, size, members = append(parts, fmt.Sprint(first.to, "*", p.Weight)), size+m.links[first]*p.Weight, members+m.links[first]
	}
	for _, p := range s.Paths {
		if !near(p.Share, float64(m.links[edgesOf(s, p)[0]]*p.Weight)/float64(size)) {
			tb.Fatalf("the weights of %+v do not give its shares", s)
		}
	}
	if slots = size; memberCost > 0 && size > members {
		slots = members * memberCost
	}
	slices.Sort(parts)
	return fmt.Sprint(parts), size, slots
}

// checkTables counts the groups that a switch would install: for its own traffic, and for transit.
func (m model) checkTables(tb testing.TB, s *te.Solution, quota te.Tables) {
	tb.Helper()
	w, pairs := s.Tables, 0
	m.checkLoads(tb, w.Splits, w.Links, w.MLU)
	for _, a := range m.blocks {
		for _, b := range m.blocks {
			pairs += min(1, len(m.paths(pair{a, b})))
		}
	}
	if len(w.Splits) != pairs || w.MLU < s.LowerBound || len(w.Switches) != len(m.blocks) {
		tb.Fatalf("%d of %d pairs have weights, with the MLU %v over a bound of %v", len(w.Splits), pairs, w.MLU, s.LowerBound)
	}
	splits := slices.Clone(w.Splits)
	for _, e := range m.edges {
		splits = append(splits, te.Split{From: e.from, To: e.to, Paths: []te.Path{{Share: 1, Weight: 1}}})
	}
	uses, seen := map[string]te.SwitchUse{}, map[pair]bool{}
	for _, split := range splits {
		if key, size, slots := m.group(tb, split, quota.MemberCost); size > 1 && !seen[pair{split.From, key}] {
			u := uses[split.From]
			seen[pair{split.From, key}] = true
			if quota.SharedPlain && len(split.Paths) == 1 {
				u.Groups, u.Members = u.Groups-1, u.Members-slots
			}
			uses[split.From] = te.SwitchUse{Groups: u.Groups + 1, Members: u.Members + slots, LargestGroup: max(u.LargestGroup, size)}
		}
	}
	over := func(use, limit int) bool { return limit > 0 && use > limit }
	for _, reported := range w.Switches {
		u := uses[reported.Name]
		if u.Name = reported.Name; u != reported || over(u.Groups, quota.Groups) || over(u.Members, quota.Members) || over(u.LargestGroup, quota.GroupSize) {
			tb.Fatalf("a switch holds %+v and reports %+v, with a quota of %+v", u, reported, quota)
		}
	}
}

func TestWeightsStayInsideAnyQuota(t *testing.T) {
	for seed := range 60 {
		blocks := 3 + seed%6
		quota := te.Tables{Groups: blocks - 1 + seed%5, Members: 5*blocks + seed%7*10, GroupSize: 6 + seed%4*9, MemberCost: seed % 3 * 2}
		s := solve(t, ragged(seed, blocks, 0.5), te.Options{Tables: &quota})
		if s.Tables.MLU > s.Tables.PlainMLU*(1+1e-9) {
			t.Errorf("seed %d: %v is worse than plain rounding's %v", seed, s.Tables.MLU, s.Tables.PlainMLU)
		}
	}
}

func TestSlicesThatSharePlainGroupsFitTheChipTogether(t *testing.T) {
	for seed := range 40 {
		w, slices := ragged(seed, 4+seed%5, 0.5), 2+seed%7
		chip := fib.Chip{Groups: 7 + seed, Members: 40 + seed%6*50, GroupSize: 30, MemberCost: seed % 2 * 2}
		quota, err := te.SharedSliceOf(chip, slices, w.Links)
		if err != nil {
			t.Fatal(err)
		}
		for _, u := range solve(t, w, te.Options{Tables: &quota}).Tables.Switches {
			groups, members := slices*u.Groups, slices*u.Members
			for e, links := range newModel(w.Links, nil).links {
				if e.from == u.Name && links > 1 {
					groups, members = groups+1, members+links
				}
			}
			if groups > chip.Groups || members > chip.Members {
				t.Errorf("seed %d: %s holds %d groups and %d slots of %+v", seed, u.Name, groups, members, chip)
			}
		}
	}
}

func TestWithNoGroupToSpareEachPairTakesOnePath(t *testing.T) {
	s := solve(t, generate(t, 6, te.Spikes, 20), te.Options{Tables: &te.Tables{Groups: 5}})
	if i := slices.IndexFunc(s.Tables.Splits, func(s te.Split) bool { return len(s.Paths) != 1 }); i >= 0 {
		t.Errorf("%+v", s.Tables.Splits[i])
	}
}

func TestWeightsCountEachParallelLink(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"a", "b", 4, 100}, {"a", "c", 1, 400}, {"c", "b", 2, 100}}, Demands: []te.Demand{{"a", "b", 300}}}
	s := solve(t, w, te.Options{Tables: &te.Tables{GroupSize: 64}})
	if p := s.Tables.Splits[0].Paths; len(p) != 2 || p[0].Weight != 1 || p[1].Weight != 2 || !near(s.Tables.MLU, 0.5) {
		t.Errorf("a to b takes %+v; want 4 links of weight 1, and one of 2", p)
	}
}

func tomahawk3Slice(tb testing.TB) *te.Tables {
	tb.Helper()
	chip, err := fib.ChipNamed("tomahawk3")
	if err != nil {
		tb.Fatal(err)
	}
	return new(te.SliceOf(chip, 4))
}

// BenchmarkTables holds the other fabrics and demands to the same.
func TestWithinOnePercentOnAQuarterOfATomahawk3(t *testing.T) {
	s := solve(t, generate(t, 64, te.Gravity, 256), te.Options{Tables: tomahawk3Slice(t)})
	if s.Tables.MLU > 1.01*s.LowerBound || s.Tables.PlainMLU < 1.003*s.Tables.MLU {
		t.Errorf("the bound is %v, whole weights give %v, and plain rounding %v", s.LowerBound, s.Tables.MLU, s.Tables.PlainMLU)
	}
}
