//go:build interop

package share

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// leastBusiest asks clp for the least ratio of the busiest link, were each demand
// free to split itself among the plan's groups that are safe for it and its own
// lone next hops. No assignment to those groups does better.
func leastBusiest(t *testing.T, s *solver, p plan) float64 {
	var rows strings.Builder
	terms, wanted := make([]string, len(s.Links.Fixed)), s.unloaded().wanted
	for i, it := range s.items {
		options := []Shape{p[it.index]}
		if !s.met(it, p[it.index]) {
			options = distinct(p)
			for at, h := range it.Hops {
				if it.Spreads(at) {
					options = append(options, Shape{Pinned: true, Pin: h})
				}
			}
		}
		fmt.Fprintf(&rows, "demand%d:", i)
		for j, shape := range options {
			if !s.grade(it, shape).Safe() {
				continue
			}
			fmt.Fprintf(&rows, " + x%d_%d\n", i, j)
			for _, on := range s.wayOf(it, shape) {
				terms[on.link] += fmt.Sprintf(" + %.17g x%d_%d\n", it.Traffic*on.part/wanted[on.link], i, j)
			}
		}
		rows.WriteString(" = 1\n")
	}
	for link, sum := range terms {
		fmt.Fprintf(&rows, "link%d: %s - busiest <= 0\n", link, sum)
	}
	path := filepath.Join(t.TempDir(), "links.lp")
	if err := os.WriteFile(path, fmt.Appendf(nil, "Minimize\nobj: busiest\nSubject To\n%sEnd\n", &rows), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), "clp", path, "-solve").CombinedOutput()
	found := regexp.MustCompile(`Optimal objective (\S+)`).FindSubmatch(out)
	if err != nil || found == nil {
		t.Fatalf("clp, of Debian's coinor-clp: %v\n%s", err, out)
	}
	least, err := strconv.ParseFloat(string(found[1]), 64)
	if err != nil {
		t.Fatal(err)
	}
	return least
}

func TestTheBusiestLinkIsNearTheBoundOfAnLP(t *testing.T) {
	const trials, links = 20, 8
	for _, c := range []struct{ demands, groups int }{{12, 3}, {40, 4}, {100, 4}} {
		rng := rand.New(rand.NewPCG(1, 1))
		var mean, most, meanBound float64
		for range trials {
			p := problem(c.groups, 8*c.groups, 16)
			p.Links = Links{Of: []int{0, 1, 2, 3, 4, 5, 6, 7}, Fixed: make([]float64, links)}
			for len(p.Demands) < c.demands {
				w := []int{1, 1, 0, 0, 0, 0, 0, 0}
				for i := 2; i < links; i++ {
					w[i] = min(1, rng.IntN(3))
				}
				rng.Shuffle(links, func(i, j int) { w[i], w[j] = w[j], w[i] })
				d := demand(w...)
				d.Routes, d.Traffic = 1, 1+2*rng.Float64()
				p.Demands = append(p.Demands, d)
			}
			s, shapes := newSolver(p), Solve(p)
			got, bound := s.loading(shapes).busiest(), leastBusiest(t, s, shapes)
			if got < bound-1e-6 {
				t.Fatalf("the busiest link is at %v, below the bound of %v", got, bound)
			}
			mean, most, meanBound = mean+got/bound/trials, max(most, got/bound), meanBound+bound/trials
		}
		t.Logf("%d demands in %d groups: %.3f times the bound on average, %.3f at most; the bound averages %.3f", c.demands, c.groups, mean, most, meanBound)
		if mean > 1.15 || most > 1.3 {
			t.Error("that is too far from it")
		}
	}
}
