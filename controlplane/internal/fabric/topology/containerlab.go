package topology

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

// Containerlab takes switches and links from a containerlab file.
type Containerlab struct {
	File string `yaml:"file,required"`
	// Hosts names the nodes that are not switches. Where it is nil, they are guessed.
	Hosts Selector `yaml:"hosts"`
}

type clabFile struct {
	yamlfile.Foreign
	Topology struct {
		yamlfile.Foreign
		Defaults clabNode            `yaml:"defaults"`
		Groups   map[string]clabNode `yaml:"groups"`
		Nodes    map[string]clabNode `yaml:"nodes,required"`
		Links    []struct {
			yamlfile.Foreign
			Endpoints []clabEndpoint `yaml:"endpoints"`
			// Endpoint is that of a link that leaves the lab.
			Endpoint *clabEndpoint `yaml:"endpoint"`
		} `yaml:"links"`
	} `yaml:"topology,required"`
}

type clabNode struct {
	yamlfile.Foreign
	Kind  string `yaml:"kind,anycase"`
	Group string `yaml:"group"`
	// NetworkMode "container:NAME" makes the node a part of another, as a line card is.
	NetworkMode string `yaml:"network-mode"`
}

// clabEndpoint is "node:interface" in the brief form, and keys in the extended one.
type clabEndpoint struct {
	yamlfile.Foreign
	Node string `yaml:"node,required"`
}

func (e *clabEndpoint) UnmarshalText(text []byte) error {
	node, _, ok := strings.Cut(string(text), ":")
	e.Node = node
	if !ok {
		return fmt.Errorf("%.80q is not an endpoint such as leaf1:eth1", text)
	}
	return nil
}

// outside is what the brief form names in place of a node, for a link that leaves the lab.
var outside = []string{"host", "mgmt-net", "macvlan"}

var (
	// segmentKinds are Ethernet segments, and testerKinds make traffic and forward none.
	segmentKinds   = []string{"bridge", "ovs-bridge"}
	testerKinds    = []string{"keysight_ixia-c-one", "keysight_ixia-c", "ixia-c", "spirent_stc", "ostinato", "k8s-kind"}
	templateAction = regexp.MustCompile(`(?m)^[^#\n]*\{\{`)
)

// IsContainerlab reports whether a file has the shape of containerlab's, whose nodes are a mapping.
func IsContainerlab(name string, data []byte) bool {
	var shape struct {
		yamlfile.Foreign
		Topology struct {
			yamlfile.Foreign
			Nodes map[string]clabNode `yaml:"nodes"`
		} `yaml:"topology"`
	}
	f, err := yamlfile.Decode(name, data, &shape)
	return strings.Contains(name, ".clab.") || (err == nil && len(shape.Topology.Nodes) > 0 && !f.Has("format"))
}

// FromContainerlab makes the topology of a containerlab file alone.
func FromContainerlab(name string, data []byte) (*Topology, error) {
	b := newBuilder(nil)
	if err := b.containerlab(name, data, nil); err != nil {
		return nil, err
	}
	return b.finish(), nil
}

func (b *builder) containerlab(name string, data []byte, hosts Selector) error {
	var c clabFile
	f, err := yamlfile.Decode(name, data, &c)
	if action := templateAction.FindIndex(data); action != nil && (err != nil || strings.HasSuffix(name, ".gotmpl")) {
		return fmt.Errorf("%s:%d: this is a template, which Headgate does not fill in; render it with containerlab, or write its nodes and links out, and give that file",
			name, 1+bytes.Count(data[:action[0]], []byte("\n")))
	}
	if err != nil {
		return err
	}
	defer func(outer *yamlfile.File) { b.file = outer }(b.file)
	b.file = f
	names := slices.SortedFunc(maps.Keys(c.Topology.Nodes), func(x, y string) int {
		return cmp.Or(cmp.Compare(f.Line("topology.nodes."+x), f.Line("topology.nodes."+y)), cmp.Compare(x, y))
	})
	pairs := c.links(f, names)
	links := map[string]int{}
	for _, pair := range pairs {
		links[pair[0]]++
		links[pair[1]]++
	}
	ids := map[string]NodeID{}
	for _, name := range names {
		b.at = "topology.nodes." + name
		if links[name] > 0 && !c.isSegment(name) && !c.isHost(name, links[name], hosts) {
			for _, id := range b.add(Node{Name: name, Role: c.Topology.Nodes[name].Group}) {
				ids[name] = id
			}
		}
	}
	b.at = "topology.links"
	for _, pair := range c.acrossSegments(f, pairs) {
		x, xIsSwitch := ids[pair[0]]
		y, yIsSwitch := ids[pair[1]]
		switch {
		case xIsSwitch && yIsSwitch:
			b.cable(x, y, 0)
		case xIsSwitch:
			b.Nodes[x].Hosts = append(b.Nodes[x].Hosts, pair[1])
		case yIsSwitch:
			b.Nodes[y].Hosts = append(b.Nodes[y].Hosts, pair[0])
		}
	}
	hosted := slices.ContainsFunc(b.Nodes, func(n Node) bool { return len(n.Hosts) > 0 })
	for id, n := range b.Nodes {
		if !hosted || len(n.Hosts) > 0 {
			b.racks = append(b.racks, NodeID(id))
		}
	}
	if len(ids) == 0 && f.Err() == nil {
		f.Faultf("topology.nodes", "no node is a switch with a link; where all look like hosts, name the file in a scenario and set containerlab.hosts")
	}
	return f.Err()
}

// links returns the links between two nodes.
func (c *clabFile) links(f *yamlfile.File, names []string) (pairs [][2]string) {
	for i, l := range c.Topology.Links {
		at := fmt.Sprintf("topology.links[%d].endpoints", i)
		if len(l.Endpoints) != 2 {
			if l.Endpoint == nil {
				f.Faultf(at, "a link has two endpoints, not %d", len(l.Endpoints))
			}
			continue
		}
		inside := true
		for j, e := range l.Endpoints {
			_, known := c.Topology.Nodes[e.Node]
			inside = inside && known
			if !known && !slices.Contains(outside, e.Node) {
				f.Faultf(fmt.Sprintf("%s[%d]", at, j), "there is no node %.80q; %s", e.Node, yamlfile.Suggest(e.Node, names))
			}
		}
		if x, y := c.chassisOf(l.Endpoints[0].Node), c.chassisOf(l.Endpoints[1].Node); inside && x != y {
			pairs = append(pairs, [2]string{x, y})
		}
	}
	return pairs
}

// chassisOf is the node whose network namespace a node is in.
func (c *clabFile) chassisOf(name string) string {
	const deepest = 8
	for range deepest {
		owner, shared := strings.CutPrefix(c.Topology.Nodes[name].NetworkMode, "container:")
		if _, known := c.Topology.Nodes[owner]; !shared || !known {
			break
		}
		name = owner
	}
	return name
}

func (c *clabFile) kindOf(name string) string {
	n := c.Topology.Nodes[name]
	return cmp.Or(n.Kind, c.Topology.Groups[n.Group].Kind, c.Topology.Defaults.Kind)
}

func (c *clabFile) isSegment(name string) bool { return slices.Contains(segmentKinds, c.kindOf(name)) }

// acrossSegments replaces the links to bridges with one between any two nodes on a segment.
// Bridges that are cabled together are one segment.
func (c *clabFile) acrossSegments(f *yamlfile.File, pairs [][2]string) (direct [][2]string) {
	joined := map[string]string{}
	segmentOf := func(name string) string {
		for joined[name] != "" {
			name = joined[name]
		}
		return name
	}
	for _, p := range pairs {
		if x, y := segmentOf(p[0]), segmentOf(p[1]); c.isSegment(x) && c.isSegment(y) && x != y {
			joined[x] = y
		}
	}
	attached := map[string][]string{}
	for _, p := range pairs {
		if c.isSegment(p[0]) {
			p[0], p[1] = p[1], p[0]
		}
		switch node, segment := p[0], segmentOf(p[1]); {
		case !c.isSegment(segment):
			direct = append(direct, p)
		case c.isSegment(node) || slices.Contains(attached[segment], node):
		case len(attached[segment]) >= maxPorts:
			f.Faultf("topology.nodes."+segment, "a bridge has at most %d nodes", maxPorts)
			return nil
		default:
			for _, other := range attached[segment] {
				direct = append(direct, [2]string{other, node})
			}
			attached[segment] = append(attached[segment], node)
		}
	}
	return direct
}

// isHost has to guess, since a container of kind linux may as well run a router.
func (c *clabFile) isHost(name string, links int, hosts Selector) bool {
	n := c.Topology.Nodes[name]
	if hosts != nil {
		return slices.ContainsFunc(hosts, (&Node{Name: name, Role: n.Group}).matches)
	}
	serves := links == 1 || slices.Contains([]string{"server", "host", "client"}, strings.TrimSuffix(n.Group, "s"))
	return (c.kindOf(name) == "linux" && serves) || slices.Contains(testerKinds, c.kindOf(name))
}
