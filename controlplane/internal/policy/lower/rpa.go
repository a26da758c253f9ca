package lower

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/rpa"
)

// Weighting is the RPA that carries out a policy's weights, and the switches where its paths meet.
type Weighting struct {
	*rpa.Document
	Nodes []topology.NodeID
}

const weightingPrefix = "rpl-"

// IsWeighting reports whether an RPA has a name that is kept for the compiler's.
func IsWeighting(name string) bool { return strings.HasPrefix(name, weightingPrefix) }

// Weights returns one for each policy that needs it.
func (f *Fabric) Weights() (list []Weighting) {
	for _, p := range f.Policies {
		statement := rpa.RouteAttribute{Name: "weights", Destination: rpa.Destination{Communities: patterns(f.policyTag(p, policyTags))}}
		var weighted []*rpl.Path
		for _, path := range p.Paths {
			if weights := f.weigh(p, path); weights != nil {
				statement.Weights, weighted = append(statement.Weights, weights...), append(weighted, path)
			}
		}
		if weighted == nil {
			continue
		}
		w := Weighting{Document: &rpa.Document{Name: weightingPrefix + p.Name, Description: "The weights of the policy " + p.Name, RouteAttribute: []rpa.RouteAttribute{statement}}}
		for id := range topology.NodeID(len(f.Nodes)) {
			if f.inside[id] && f.chooses(id, weighted) {
				w.Nodes = append(w.Nodes, id)
			}
		}
		if w.Nodes != nil {
			list = append(list, w)
		}
	}
	return list
}

// weigh has an entry for each weight that a path can have.
func (f *Fabric) weigh(p *rpl.Policy, path *rpl.Path) (entries []rpa.Weight) {
	var onPath []community
	for hop := path.First + 1; hop <= path.Last; hop++ {
		onPath = append(onPath, f.pathTag(pathTags, path, hop))
	}
	// The rank is in the value, since a route that is on several paths is ranked by the best.
	const ranks = rpl.MaxRanks + 1
	value := func(c rpl.Case) int {
		if rank, weight := p.Rank(path, c); weight > 0 && p.Passes(c) {
			return int(weight)*ranks + rank
		}
		return 0
	}
	for _, state := range filter.States {
		f.cubes(p, state, value, func(m match, value int) {
			m = f.inState(m, state)
			i := slices.IndexFunc(entries, func(e rpa.Weight) bool { return int(e.Weight) == value/ranks })
			if i < 0 {
				i, entries = len(entries), append(entries, rpa.Weight{Weight: uint32(value / ranks), Divide: true})
			}
			entries[i].Signatures = append(entries[i].Signatures, rpa.Signature{
				AnyCommunity: patterns(onPath...), AllCommunities: patterns(append(m.all, f.tag(preferenceTags, value%ranks))...), NoCommunity: patterns(m.none...),
			})
		})
	}
	return entries
}

// chooses reports whether two of some paths reach a switch after as many hops, and by different ways.
func (f *Fabric) chooses(id topology.NodeID, paths []*rpl.Path) bool {
	for i, a := range paths {
		for _, b := range paths[:i] {
			apart := false
			for n := 1; n <= min(a.Last-a.First, b.Last-b.First); n++ {
				apart = apart || a.Hop(a.First+n-1).String() != b.Hop(b.First+n-1).String()
				if apart && f.At(id, a.Hop(a.First+n)) && f.At(id, b.Hop(b.First+n)) {
					return true
				}
			}
		}
	}
	return false
}

func patterns(list ...community) (out []rpa.CommunityPattern) {
	for _, c := range list {
		var p rpa.CommunityPattern
		_ = p.UnmarshalText([]byte(c.String())) // it is two numbers
		out = append(out, p)
	}
	return out
}

// sets returns every community that a route can have from the program, once imported.
func (f *Fabric) sets() (list []attr.Community) {
	add := func(c community) { list = append(list, c.wire()) }
	for _, t := range f.Tags {
		add(f.routeTag(t))
	}
	add(f.tag(preferenceTags, rpl.MaxRanks))
	for _, p := range f.Policies {
		add(f.policyTag(p, policyTags))
		add(f.policyTag(p, leavingTags))
		for _, path := range p.Paths {
			add(f.pathTag(stopTags, path, path.Last))
			for hop := path.First + 1; hop <= path.Last; hop++ {
				add(f.pathTag(pathTags, path, hop))
			}
			for _, c := range p.Cases() {
				if rank, _ := p.Rank(path, c); p.Passes(c) {
					add(f.tag(preferenceTags, rank))
					if c.State != filter.Live {
						add(f.state(c.State))
					}
				}
			}
		}
	}
	return list
}

var wellKnown = []attr.Community{attr.GracefulShutdown, attr.LLGRStale, attr.NoLLGR, pathattr.Blackhole, attr.NoExport, attr.NoAdvertise, attr.NoExportSubconfed}

// CheckRPA refuses a document that depends on a community that neither the program sets, nor is among the others.
func (f *Fabric) CheckRPA(d rpa.Document, others []attr.Community) (err error) {
	known := slices.Concat(f.sets(), others, wellKnown)
	check := func(statement string, destination rpa.Destination, signatures []rpa.Signature) {
		wanted := destination.Communities
		for _, signature := range signatures {
			wanted = slices.Concat(wanted, signature.AnyCommunity, signature.AllCommunities, signature.NoCommunity)
		}
		if i := slices.IndexFunc(wanted, func(p rpa.CommunityPattern) bool { return !slices.ContainsFunc(known, p.Matches) }); i >= 0 {
			text, _ := wanted[i].MarshalText() // it cannot fail
			err = errors.Join(err, fmt.Errorf("the statement %s of the RPA %s depends on the community %s, which the policy never sets; if it comes from elsewhere, list it under tags", statement, d.Name, text))
		}
	}
	for _, statement := range d.PathSelection {
		var signatures []rpa.Signature
		for _, set := range statement.PathSets {
			signatures = append(signatures, set.Signatures...)
		}
		check(statement.Name, statement.Destination, signatures)
	}
	for _, statement := range d.RouteAttribute {
		var signatures []rpa.Signature
		for _, w := range statement.Weights {
			signatures = append(signatures, w.Signatures...)
		}
		check(statement.Name, statement.Destination, signatures)
	}
	return err
}
