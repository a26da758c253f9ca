package slicectl

import (
	"cmp"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

// A network follows traffic through one slice's programs. It counts only the links between blocks.
type network struct {
	fabric *slicespec.Fabric
	slice  *slicespec.Slice
	nodes  map[string]*node
	blocks map[string]*slicespec.Block
	// entrances has the switches at which each block's traffic is given labels.
	entrances map[string][]*node
	links     []direction
}

type node struct {
	slicespec.Switch
	// ports has places in the network's links.
	ports map[fib.Port]int
}

type direction struct {
	slicespec.Link
	from, far *node
}

// loads are utilisations, by the place in the network's links.
type loads map[int]float64

func newNetwork(f *slicespec.Fabric, s *slicespec.Slice, switches map[string]slicespec.Switch) *network {
	n := &network{fabric: f, slice: s, nodes: map[string]*node{}, entrances: map[string][]*node{}}
	n.blocks = map[string]*slicespec.Block{}
	for i := 0; f != nil && i < len(f.Blocks); i++ {
		n.blocks[f.Blocks[i].Name] = &f.Blocks[i]
	}
	for name, sw := range switches {
		n.nodes[name] = &node{sw, map[fib.Port]int{}}
	}
	for _, name := range slices.Sorted(maps.Keys(switches)) {
		from := n.nodes[name]
		if from.Stage != slicespec.Spine {
			n.entrances[from.Block] = append(n.entrances[from.Block], from)
		}
		for _, l := range from.Links {
			if far := n.nodes[l.Far()]; l.Up && far != nil {
				from.ports[l.Port], n.links = len(n.links), append(n.links, direction{l, from, far})
			}
		}
	}
	return n
}

// A mix has the programs of the leaves, and those of the other switches, which may be older or newer.
type mix struct{ leaves, others map[string]slicespec.Program }

// carry adds a demand, of which a block's leaves have equal parts.
func (n *network) carry(into loads, d Demand, programs mix) {
	to := n.blocks[d.To]
	if to == nil || d.From == d.To {
		return
	}
	label := n.fabric.Label(n.slice, to)
	var send func(at *node, hops []slicespec.Hop, gbps float64)
	send = func(at *node, hops []slicespec.Hop, gbps float64) {
		open := func(h slicespec.Hop) (int, bool) {
			i, up := at.ports[h.Port]
			return i, up && !at.Bars(d.To, h.Port)
		}
		var sum float64
		for _, h := range hops {
			if _, ok := open(h); ok {
				sum += float64(h.Weight)
			}
		}
		for _, h := range hops {
			i, ok := open(h)
			if !ok {
				continue
			}
			l, part := &n.links[i], gbps*float64(h.Weight)/sum
			if l.Block == at.Block {
				send(l.far, programs.others[l.far.Name()].Entry(label).Start, part)
				continue
			}
			into[i] += part / l.Gbps
			if l.Block != d.To && at.Block == d.From {
				send(l.far, programs.others[l.far.Name()].Entry(label).TransitHops(), part)
			}
		}
	}
	for _, at := range n.entrances[d.From] {
		own := programs.others
		if at.Stage == slicespec.Leaf {
			own = programs.leaves
		}
		send(at, own[at.Name()].Entry(label).Start, d.Gbps/float64(len(n.entrances[d.From])))
	}
}

// Routing is one slice's programs on the switches, by their names. It is never changed.
type Routing struct {
	Fabric   *slicespec.Fabric
	Slice    *slicespec.Slice
	Switches map[string]slicespec.Switch
	Programs map[string]slicespec.Program
}

// Load is the utilisation of one direction of a link.
type Load struct {
	From        string   `json:"from"`
	Port        fib.Port `json:"port"`
	To          string   `json:"to"`
	Utilization float64  `json:"utilization"`
}

// Loads is what the links between blocks would carry if all traffic went by this slice. The busiest comes first, and idle ones are left out.
func (r Routing) Loads(demands []Demand) (list []Load) {
	n, all := newNetwork(r.Fabric, r.Slice, r.Switches), loads{}
	for _, d := range demands {
		n.carry(all, d, mix{r.Programs, r.Programs})
	}
	for i, l := range n.links {
		if all[i] > 0 {
			list = append(list, Load{l.from.Name(), l.Port, l.Far(), all[i]})
		}
	}
	slices.SortStableFunc(list, func(a, b Load) int { return cmp.Compare(b.Utilization, a.Utilization) })
	return list
}
