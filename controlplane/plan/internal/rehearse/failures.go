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

	"github.com/headgate/headgate/controlplane/internal/simnet"
	"github.com/headgate/headgate/controlplane/internal/topology"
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
	port, _ := strconv.Atoi(portText) // what is no number is no port either
	switch {
	case id < 0:
		return failure{}, fmt.Errorf("there is no switch %.80q to fail", name)
	case !isLink:
		return r.nodeFailure(topology.NodeID(id)), nil
	case port < 1 || port > len(r.Nodes[id].Links):
		return failure{}, fmt.Errorf("%s has the ports 1 to %d, not %.20q", name, len(r.Nodes[id].Links), portText)
	}
	return r.linkFailure(r.Nodes[id].Links[port-1]), nil
}

// distinctFailures returns one of each kind. Switches and links start out alike
// unless the scenario treats them differently, and are then told apart by their
// neighbours until that changes nothing (colour refinement).
func (r *Rehearsal) distinctFailures() (list []failure) {
	c := colouring{nodes: make([]uint64, len(r.Nodes)), links: make([]uint64, len(r.Links))}
	c.byTopology(r)
	c.byScenario(r)
	for kinds, last := c.kinds(), 0; kinds > last; kinds, last = c.kinds(), kinds {
		c.refine(r.Topology)
	}
	places := map[uint64]int{}
	add := func(colour uint64, f func() failure) {
		if at, ok := places[colour]; ok {
			list[at].standsFor++
		} else {
			places[colour], list = len(list), append(list, f())
		}
	}
	for id, colour := range c.nodes {
		add(colour, func() failure { return r.nodeFailure(topology.NodeID(id)) })
	}
	for id, l := range r.Links {
		colour := mix(c.links[id] + mix(c.nodes[l.Ends[0].Node]) + mix(c.nodes[l.Ends[1].Node]))
		add(colour, func() failure { return r.linkFailure(topology.LinkID(id)) })
	}
	return list
}

type colouring struct {
	nodes, links []uint64
	// marks counts the marks made, so that each is another.
	marks uint64
}

func (c *colouring) mark(nodes []topology.NodeID, links []topology.LinkID) {
	c.marks++
	for _, id := range nodes {
		c.nodes[id] += mix(c.marks)
	}
	for _, id := range links {
		c.links[id] += mix(c.marks)
	}
}

// markBy tells apart the switches for which a description differs.
func (c *colouring) markBy(t *topology.Topology, describe func(*topology.Node) string) {
	marks := map[string]uint64{}
	for id := range t.Nodes {
		text := describe(&t.Nodes[id])
		if marks[text] == 0 {
			c.marks++
			marks[text] = c.marks
		}
		c.nodes[id] += mix(marks[text])
	}
}

func (c *colouring) byTopology(r *Rehearsal) {
	inAS, origins := map[rpa.ASN]int{}, map[netip.Prefix]int{}
	for _, n := range r.Nodes {
		inAS[n.ASN]++
		for _, o := range n.Origins {
			origins[o.Prefix]++
		}
	}
	c.markBy(r.Topology, func(n *topology.Node) string {
		text := fmt.Appendln(nil, n.Role, n.Tier, n.Absent, n.Aggregate.IsValid(), inAS[n.ASN])
		for _, o := range n.Origins {
			text = fmt.Appendln(text, o.Prefix.Bits(), o.Prefix.Addr().Is4(), o.Packets, o.Communities, origins[o.Prefix])
		}
		return string(text)
	})
	for id, l := range r.Links {
		c.links[id] = mix(uint64(l.Bandwidth) + 1)
	}
}

func (c *colouring) byScenario(r *Rehearsal) {
	for _, check := range r.Checks {
		c.mark(check.Nodes, check.Links)
	}
	for _, d := range r.Demands {
		c.mark(d.From, nil)
		c.marks++
		for _, to := range r.demands.Destinations {
			for i := 0; i < len(to.Homes) && slices.Contains(d.To, to.Address); i++ {
				c.nodes[to.Homes[i]] += mix(c.marks)
			}
		}
	}
	for _, m := range r.moves {
		if c.mark(m.Nodes, m.Links); m.RPA != nil {
			c.byRPA(r.Topology, m.RPA)
		}
	}
}

var digits = regexp.MustCompile(`[0-9]+`)

// byRPA tells apart what a document can: by name, by ASN, by address and by prefix.
func (c *colouring) byRPA(t *topology.Topology, d *rpa.Document) {
	peers, ranges := mentions(d)
	text, _ := json.Marshal(d) // it was read from a file, and has only finite numbers
	numbers := digits.FindAllString(string(text), -1)
	c.markBy(t, func(n *topology.Node) string {
		marks := []int{slices.Index(numbers, fmt.Sprint(n.ASN))}
		for i, list := range ranges {
			if slices.ContainsFunc(n.Origins, func(o topology.Origin) bool { return list.Contains(o.Prefix) }) || n.Aggregate.IsValid() && list.Contains(n.Aggregate) {
				marks = append(marks, i)
			}
		}
		return fmt.Sprint(marks)
	})
	for _, p := range peers {
		c.marks++
		for id := range t.Links {
			for side, end := range t.Links[id].Ends {
				fits := func(pattern string) bool {
					ok, _ := path.Match(pattern, t.PeerName(topology.LinkID(id), side)) // the document has been checked
					return ok
				}
				if slices.ContainsFunc(p.Names, fits) || slices.ContainsFunc(p.Subnets, func(s netip.Prefix) bool { return s.Contains(end.IPv4) }) {
					c.links[id] += mix(c.marks)
				}
			}
		}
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

func (c *colouring) kinds() int {
	return len(slices.Compact(slices.Sorted(slices.Values(c.nodes))))
}

func (c *colouring) refine(t *topology.Topology) {
	next := make([]uint64, len(c.nodes))
	for id, n := range t.Nodes {
		for _, link := range n.Links {
			next[id] += mix(c.links[link] + mix(c.nodes[t.Links[link].Far(topology.NodeID(id)).Node]))
		}
		next[id] = mix(next[id] + 3*c.nodes[id])
	}
	c.nodes = next
}
