package rehearse

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/rpa"
)

// A failure is one switch or link that is out of order throughout, or none.
type failure struct {
	simnet.Outage
	// name is for people, and token for [Options.Replay]: SWITCH or SWITCH:PORT.
	name, token string
	// standsFor counts the failures that are like it, with itself.
	standsFor int
}

func (r *Rehearsal) nodeFailure(id topology.NodeID) failure {
	return failure{simnet.Outage{Nodes: []topology.NodeID{id}}, r.Nodes[id].Name, r.Nodes[id].Name, 1}
}

func (r *Rehearsal) linkFailure(id topology.LinkID) failure {
	end := r.Links[id].Ends[0]
	return failure{simnet.Outage{Links: []topology.LinkID{id}}, "the link " + r.LinkName(id, 0), fmt.Sprintf("%s:%d", r.Nodes[end.Node].Name, end.Port), 1}
}

func (r *Rehearsal) parseFailure(token string) (failure, error) {
	name, portText, isLink := strings.Cut(token, ":")
	id := slices.IndexFunc(r.Nodes, func(n topology.Node) bool { return n.Name == name })
	port, err := strconv.ParseUint(portText, 10, 16)
	switch {
	case id < 0:
		return failure{}, fmt.Errorf("there is no switch %.80q to fail", name)
	case !isLink:
		return r.nodeFailure(topology.NodeID(id)), nil
	}
	link, cabled := r.LinkAt(topology.NodeID(id), fib.Port(port))
	switch {
	case err == nil && cabled:
		return r.linkFailure(link), nil
	case r.Nodes[id].Own != nil:
		return failure{}, fmt.Errorf("%s has no cable on port %.20q", name, portText)
	}
	return failure{}, fmt.Errorf("%s has the ports 1 to %d, not %.20q", name, len(r.Nodes[id].Links), portText)
}

// distinctFailures returns one of each kind. Switches and links are alike unless the scenario treats them differently.
func (r *Rehearsal) distinctFailures() (list []failure) {
	c := topology.NewColouring(r.Topology)
	r.markScenario(c)
	nodes, links := c.Alike()
	for _, alike := range nodes {
		list = append(list, r.nodeFailure(alike[0]))
		list[len(list)-1].standsFor = len(alike)
	}
	for _, alike := range links {
		list = append(list, r.linkFailure(alike[0]))
		list[len(list)-1].standsFor = len(alike)
	}
	return list
}

func (r *Rehearsal) markScenario(c *topology.Colouring) {
	r.markStart(c)
	for _, check := range r.Checks {
		c.Mark(check.Nodes, check.Links)
	}
	for _, d := range r.Demands {
		c.Mark(d.From, nil)
		var homes []topology.NodeID
		for _, to := range r.demands.Destinations {
			if slices.Contains(d.To, to.Address) {
				homes = append(homes, to.Homes...)
			}
		}
		c.Mark(homes, nil)
	}
	for _, m := range r.moves {
		if c.Mark(m.Nodes, m.Links); m.RPA != nil {
			markRPA(c, r.Topology, m.RPA)
		} else if m.Staged != nil {
			c.MarkBy(m.Staged.Fabric().Class)
		}
	}
	if r.Policy != nil && r.Policy.Start != nil {
		c.MarkBy(r.Policy.Start.Fabric().Class)
	}
}

// markStart tells apart what differs before the first step. Files that differ in more than names and numbers may do anything, so each is a kind.
func (r *Rehearsal) markStart(c *topology.Colouring) {
	start := r.states[0]
	c.MarkBy(func(id topology.NodeID) string {
		mark := fmt.Sprint(start.Nodes[id].Drained, start.Nodes[id].State, r.BudgetOf(id))
		if own := r.Own(id); own != nil {
			mark += own.Likeness()
		}
		return mark
	})
	var down []topology.LinkID
	for link := range topology.LinkID(len(r.Links)) {
		if !start.Up(link) {
			down = append(down, link)
		}
	}
	c.Mark(nil, down)
	for _, a := range r.StartingRPAs() {
		c.Mark(a.Nodes, nil)
		markRPA(c, r.Topology, a.RPA)
	}
}

var digits = regexp.MustCompile(`[0-9]+`)

// markRPA tells apart what a document can: by name, by ASN, by address and by prefix.
func markRPA(c *topology.Colouring, t *topology.Topology, d *rpa.Document) {
	peers, ranges := mentions(d)
	text, _ := json.Marshal(d) // it was read from a file, and has only finite numbers
	numbers := digits.FindAllString(string(text), -1)
	c.MarkBy(func(id topology.NodeID) string {
		n := &t.Nodes[id]
		marks := []int{slices.Index(numbers, fmt.Sprint(n.ASN))}
		for i, list := range ranges {
			if slices.ContainsFunc(n.Origins, func(o topology.Origin) bool { return list.Contains(o.Prefix) }) || n.Aggregate.IsValid() && list.Contains(n.Aggregate) {
				marks = append(marks, i)
			}
		}
		return fmt.Sprint(marks)
	})
	for _, p := range peers {
		var links []topology.LinkID
		for id := range t.Links {
			for side, end := range t.Links[id].Ends {
				fits := func(pattern string) bool {
					ok, _ := path.Match(pattern, t.PeerName(topology.LinkID(id), side)) // the document has been checked
					return ok
				}
				if slices.ContainsFunc(p.Names, fits) || slices.ContainsFunc(p.Subnets, func(s netip.Prefix) bool { return s.Contains(end.IPv4) }) {
					links = append(links, topology.LinkID(id))
				}
			}
		}
		c.Mark(nil, links)
	}
}

func mentions(d *rpa.Document) (peers []rpa.Peers, ranges []*routematch.Index[struct{}]) {
	signatures := func(list []rpa.Signature) {
		for _, s := range list {
			peers = append(peers, s.Peers)
		}
	}
	for _, s := range d.PathSelection {
		if ranges = append(ranges, routematch.SetOf(s.Destination.Prefixes)); s.NativeMinimum != nil {
			peers = append(peers, s.NativeMinimum.Of)
		}
		for _, set := range s.PathSets {
			signatures(set.Signatures)
		}
	}
	for _, s := range d.RouteAttribute {
		ranges = append(ranges, routematch.SetOf(s.Destination.Prefixes))
		for _, w := range s.Weights {
			signatures(w.Signatures)
		}
	}
	for _, s := range d.RouteFilter {
		peers = append(peers, s.Peers)
		for _, list := range []*rpa.AllowList{s.In, s.Out} {
			if list != nil {
				ranges = append(ranges, routematch.SetOf(list.Allow))
			}
		}
	}
	return peers, ranges
}
