package lower

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

// Phase is a step from one program to the next. Each is safe while other switches are still in the one before.
type Phase string

// The phases.
const (
	// Prepare has switches carry the new paths too. No route takes them yet.
	Prepare Phase = "prepare"
	// Switch has routes take both, and prefer the new.
	Switch Phase = "switch"
	// Finish takes the old paths away.
	Finish Phase = "finish"
)

// Phases has them in order.
var Phases = []Phase{Prepare, Switch, Finish}

// Stage makes the policies of a fabric's switches. It is for one goroutine at a time.
type Stage struct {
	*Fabric
	// old is nil where there is no program before this one, or none of it is left.
	old      *Fabric
	policies []staging
	// classes numbers the switches that are alike.
	classes []int
	byJob   map[job]*policy
	byText  map[string]*policy
	// text is a buffer.
	text []byte
}

// job is what a policy is for, by class.
type job struct {
	self, peer int
	export     bool
}

// A policy is written out once, however many switches have it.
type policy struct {
	terms     []term
	yaml, frr string
	frrName   string
}

// Stage returns the program by itself.
func (f *Fabric) Stage() *Stage { return f.From(nil, Finish) }

// From returns the program on its way in. Old, which may be nil, has the same topology and lock.
func (f *Fabric) From(old *Fabric, phase Phase) *Stage {
	s := &Stage{Fabric: f, byJob: map[job]*policy{}, byText: map[string]*policy{}}
	for _, p := range f.Policies {
		replaces := old != nil && old.Policy(p.Name) != nil
		// A policy that is new starts at once, so that a prefix with its tag is never without a path. It is not yet chosen for any.
		s.policies = append(s.policies, staging{f, p, phase != Prepare || !replaces, phase != Prepare || !replaces, phase != Prepare})
	}
	if old != nil && phase != Finish {
		s.old = old
		for _, p := range old.Policies {
			s.policies = append(s.policies, staging{old, p, phase == Prepare || f.Policy(p.Name) == nil, true, phase == Prepare})
		}
	}
	numbers := map[[2]string]int{}
	for id := range topology.NodeID(len(f.Nodes)) {
		key := [2]string{f.Class(id)}
		if s.old != nil {
			key[1] = s.old.Class(id)
		}
		if _, known := numbers[key]; !known {
			numbers[key] = len(numbers)
		}
		s.classes = append(s.classes, numbers[key])
	}
	return s
}

// Inside reports whether a switch is of the fabric, in either program.
func (s *Stage) Inside(id topology.NodeID) bool {
	return s.Fabric.Inside(id) || s.old != nil && s.old.Inside(id)
}

// group is neighbours that get the same policies.
type group struct {
	names   []string
	in, out *policy
}

// groups returns the neighbours, and last those that the topology does not have.
func (s *Stage) groups(id topology.NodeID) (list []group) {
	inner := s.policy(job{s.classes[id], -1, false}, func() []term { return arrival(s.space, s.policies, id) })
	for _, peer := range s.Neighbors(id) {
		g, outside := group{in: inner}, !s.Inside(peer)
		g.out = s.policy(job{s.classes[id], s.classes[peer], true}, func() []term { return cross(s.space, s.policies, id, peer, false).export(outside) })
		if outside {
			g.in = s.policy(job{s.classes[id], s.classes[peer], false}, func() []term { return cross(s.space, s.policies, peer, id, true).entry(inner.terms) })
		}
		i := slices.IndexFunc(list, func(other group) bool { return other.in == g.in && other.out == g.out })
		if i < 0 {
			i, list = len(list), append(list, g)
		}
		list[i].names = append(list[i].names, s.Nodes[peer].Name)
	}
	nothing := &crossing{space: s.space}
	return append(list, group{
		in:  s.policy(job{-1, -1, false}, func() []term { return nothing.entry(nil) }),
		out: s.policy(job{-1, -1, true}, func() []term { return nothing.export(true) }),
	})
}

func (s *Stage) policy(j job, terms func() []term) *policy {
	if s.byJob[j] == nil {
		p := &policy{terms: terms()}
		s.text = appendYAML(s.text[:0], p.terms)
		if s.byText[string(s.text)] == nil {
			p.yaml = string(s.text)
			s.byText[p.yaml] = p
		}
		s.byJob[j] = s.byText[string(s.text)]
	}
	return s.byJob[j]
}

// Check refuses a topology that cannot run the program.
func (f *Fabric) Check() error {
	if !slices.Contains(f.inside, true) {
		return fmt.Errorf("no location has any switch of the topology, whose names are such as %s", f.Nodes[0].Name)
	}
	for id, n := range f.Nodes {
		if f.inside[id] && n.Kind == topology.BIRD {
			return fmt.Errorf("%s runs BIRD, and policy is compiled only for Headgate and FRR; list its location under outside", n.Name)
		}
	}
	for _, w := range f.Weights() {
		if i := slices.IndexFunc(w.Nodes, func(id topology.NodeID) bool { return f.Nodes[id].Kind != topology.Headgate }); i >= 0 {
			return fmt.Errorf("%s runs FRR, which cannot take the RPA %s that the weights need", f.Nodes[w.Nodes[i]].Name, w.Name)
		}
	}
	return nil
}

// Warnings names the paths that no route can take in this topology, and the switches in no location.
func (f *Fabric) Warnings() (lines []string) {
	var strays []string
	var samples []topology.NodeID
	seen := map[string]bool{}
	for id, n := range f.Nodes {
		if !strings.Contains(f.in[id], "\x01") {
			strays = append(strays, n.Name)
		}
		if !seen[f.in[id]] {
			seen[f.in[id]], samples = true, append(samples, topology.NodeID(id))
		}
	}
	if len(strays) > 0 {
		lines = append(lines, fmt.Sprintf("%s: in no location, and so outside the fabric", texttable.Some(strays)))
	}
	for _, p := range f.Policies {
		for _, path := range p.Paths {
			for hop := path.First; hop <= path.Last; hop++ {
				if !slices.ContainsFunc(samples, func(id topology.NodeID) bool { return f.At(id, path.Hop(hop)) }) {
					lines = append(lines, fmt.Sprintf("the path %s of %s has a hop, %s, that no switch is in", path.Name, p.Name, path.Hop(hop)))
					break
				}
			}
		}
	}
	return lines
}
