package topology

import (
	"cmp"
	"fmt"
	"maps"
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
	return strings.Contains(name, ".clab.y") || (err == nil && len(shape.Topology.Nodes) > 0 && !f.Has("format"))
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
	if err != nil {
		return err
	}
	defer func(outer *yamlfile.File) { b.file = outer }(b.file)
	b.file = f
	names := slices.SortedFunc(maps.Keys(c.Topology.Nodes), func(x, y string) int {
		return cmp.Or(cmp.Compare(f.Line("topology.nodes."+x), f.Line("topology.nodes."+y)), cmp.Compare(x, y))
	})
	pairs, neighbors := c.links(f, names)
	ids := map[string]NodeID{}
	for _, name := range names {
		b.at = "topology.nodes." + name
		if len(neighbors[name]) > 0 && !c.isHost(name, len(neighbors[name]), hosts) {
			for _, id := range b.add(Node{Name: name, Role: c.Topology.Nodes[name].Group}) {
				ids[name] = id
			}
		}
	}
	b.at = "topology.links"
	for _, pair := range pairs {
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

// links returns the links between two nodes, and each node's neighbours.
func (c *clabFile) links(f *yamlfile.File, names []string) (pairs [][2]string, neighbors map[string][]string) {
	neighbors = map[string][]string{}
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
		if x, y := l.Endpoints[0].Node, l.Endpoints[1].Node; inside && x != y {
			pairs, neighbors[x], neighbors[y] = append(pairs, [2]string{x, y}), append(neighbors[x], y), append(neighbors[y], x)
		}
	}
	return pairs, neighbors
}

// isHost has to guess, since a container of kind linux may as well run a router.
func (c *clabFile) isHost(name string, links int, hosts Selector) bool {
	n := c.Topology.Nodes[name]
	if hosts != nil {
		return slices.ContainsFunc(hosts, (&Node{Name: name, Role: n.Group}).matches)
	}
	kind := cmp.Or(n.Kind, c.Topology.Groups[n.Group].Kind, c.Topology.Defaults.Kind)
	return kind == "linux" && (links == 1 || slices.Contains([]string{"server", "host", "client"}, strings.TrimSuffix(n.Group, "s")))
}
