package basepath

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
)

func randomTopology(t *testing.T, r *rand.Rand) *topology.Topology {
	names := strings.Fields("a-1 a-2 a-3 b-1 b-2 b-3 c-1 c-2")
	var links []string
	for i, a := range names {
		for _, b := range names[:i] {
			if r.IntN(5) < 2 {
				links = append(links, fmt.Sprintf("{a: %s, b: %s, count: %d}", a, b, 1+r.IntN(5)/4))
			}
		}
	}
	s, err := scenario.Parse("t.yaml", fmt.Appendf(nil, "topology: {nodes: [{name: a, count: 3}, {name: b, count: 3}, {name: c, count: 2}], links: [%s]}", strings.Join(links, ", ")))
	if err != nil {
		t.Fatal(err)
	}
	return s.Topology
}

// everyShortest tries every pair under every two failures. A failure is a switch's id or, after those, a link's.
func everyShortest(t *topology.Topology, ends []topology.NodeID) map[string]bool {
	found := map[string]bool{}
	for x := -1; x < len(t.Nodes)+len(t.Links); x++ {
		for y := -1; y <= x; y++ {
			for _, from := range ends {
				addShortest(found, t, ends, from, x, y)
			}
		}
	}
	return found
}

func addShortest(found map[string]bool, t *topology.Topology, ends []topology.NodeID, from topology.NodeID, x, y int) {
	type walk struct {
		at    topology.NodeID
		roles string
	}
	reached := map[topology.NodeID]bool{topology.NodeID(x): true, topology.NodeID(y): true}
	for level := []walk{{from, t.Nodes[from].Name[:1]}}; len(level) > 0; {
		level = slices.DeleteFunc(level, func(w walk) bool { return reached[w.at] })
		var next []walk
		for _, w := range level {
			found[w.roles] = found[w.roles] || w.at != from && slices.Contains(ends, w.at)
			reached[w.at] = true
			for _, link := range t.Nodes[w.at].Links {
				if id, to := int(link)+len(t.Nodes), t.Links[link].Far(w.at).Node; id != x && id != y {
					next = append(next, walk{to, w.roles + t.Nodes[to].Name[:1]})
				}
			}
		}
		level = next
	}
}

func TestThePathsAreThoseOfEveryTwoFailures(t *testing.T) {
	ends := []topology.NodeID{0, 1, 2}
	for seed := range uint64(40) {
		fabric := randomTopology(t, rand.New(rand.NewPCG(seed, 0)))
		paths, err := Derive(t.Context(), fabric, ends, 2)
		if err != nil {
			t.Fatal(err)
		}
		needed, all := everyShortest(fabric, ends), ""
		for _, p := range paths {
			roles := strings.Join(p.Roles, "")
			if all += " " + roles; !needed[roles] {
				t.Errorf("seed %d: %s is never needed", seed, roles)
			}
		}
		for roles, is := range needed {
			if is && !strings.Contains(all, roles) {
				t.Errorf("seed %d: %s is on none of%s", seed, roles, all)
			}
		}
		block, err := Block("a test", fabric, paths)
		if program, report := rpl.Parse("block", []byte(block)); err != nil || program == nil || len(program.BasePaths) != len(paths) {
			t.Fatalf("%v\n%s", err, report.String())
		}
	}
}
