package scenario

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

// The verbs of slices.
const (
	Misroute  Verb = "misroute"
	StopSlice Verb = "stop-slice"
	Mend      Verb = "mend"
	Evict     Verb = "evict"
	SetRates  Verb = "set-rates"
	Readmit   Verb = "readmit"
)

// slicingSpec is a fabric file without its blocks, which are the topology's.
type slicingSpec struct {
	HeartbeatTimeout *time.Duration    `yaml:"heartbeat-timeout"`
	ProbeInterval    *time.Duration    `yaml:"probe-interval"`
	Quota            slicespec.Quota   `yaml:"quota"`
	Slices           []slicespec.Slice `yaml:"slices,required"`
	Demands          string            `yaml:"demands"`
	Window           *time.Duration    `yaml:"window"`
	Hedge            float64           `yaml:"hedge"`
}

// SliceControl is how the slices' controllers are run.
type SliceControl struct {
	// Window is the time over which they measure the demands, or 0 where they are told them.
	Window time.Duration
	Hedge  float64
}

// defaultWindow is short, since every step waits for one.
const defaultWindow = time.Second

func (r *reader) sliceControl(spec *slicingSpec) {
	r.SliceControl.Hedge = spec.Hedge
	if !(spec.Hedge >= 0 && spec.Hedge <= 100) {
		r.file.Faultf("slicing.hedge", "must be a fraction from 0 to 100, such as 0.25")
	}
	switch window := *cmp.Or(spec.Window, new(defaultWindow)); {
	case spec.Demands != "measured" && spec.Demands != "told" && spec.Demands != "":
		r.file.Faultf("slicing.demands", "must be told or measured")
	case spec.Demands != "measured" && spec.Window != nil:
		r.file.Faultf("slicing.window", "is only for \"demands: measured\"")
	case spec.Demands != "measured":
	case window < 100*time.Millisecond || 2*window > time.Duration(r.Timeout):
		r.file.Faultf("slicing.window", "must be from 100ms to half of the timeout, which is %s", time.Duration(r.Timeout))
	default:
		r.SliceControl.Window = window
	}
}

// blocks are in the order of their first switches.
func (r *reader) blocks() (blocks []slicespec.Block) {
	places, asns := map[string]int{}, map[string]attr.ASN{}
	for _, n := range r.Nodes {
		if n.Kind != topology.Headgate {
			r.file.Faultf("slicing", "%s runs %s, and every switch of a sliced fabric is a Headgate", n.Name, n.Kind)
		}
		name := cmp.Or(n.Block, n.Name)
		if _, known := places[name]; !known {
			places[name], blocks = len(blocks), append(blocks, slicespec.Block{Name: name})
		}
		b := &blocks[places[name]]
		switch {
		case n.IsBlockSpine() && cmp.Or(asns[name], n.ASN) != n.ASN:
			r.file.Faultf("slicing", "the spines of %s must share an ASN, so that no path passes through a leaf", name)
		case n.IsBlockSpine():
			b.Spines, asns[name] = append(b.Spines, slicespec.Member{Name: n.Name}), n.ASN
			continue
		case n.Block != "":
			b.Leaves = append(b.Leaves, slicespec.Member{Name: n.Name})
		}
		for _, o := range n.Origins {
			if o.Packets == topology.Accept && !slices.Contains(b.Prefixes, o.Prefix) {
				b.Prefixes = append(b.Prefixes, o.Prefix)
			}
		}
	}
	return blocks
}

// BlockOf is the name of a switch's block.
func (s *Scenario) BlockOf(id topology.NodeID) string {
	return cmp.Or(s.Nodes[id].Block, s.Nodes[id].Name)
}

// SliceLinks are a switch's links as its slices know them, with none up.
func (s *Scenario) SliceLinks(id topology.NodeID) (links []slicespec.Link) {
	for _, link := range s.Nodes[id].Links {
		far := s.Links[link].Far(id).Node
		l := slicespec.Link{Port: s.Links[link].Near(id).Port, Block: s.BlockOf(far), Gbps: s.Gbps(link)}
		if s.Nodes[far].Block != "" {
			l.Member = s.Nodes[far].Name
		}
		links = append(links, l)
	}
	return links
}

// BlockDemands yields the traffic between blocks in a state, in Gbit/s. That to an address behind no block is BGP's.
func (s *Scenario) BlockDemands(state *State, yield func(from, to string, gbps float64)) {
	for i, d := range s.Demands {
		for _, to := range d.To {
			at := slices.IndexFunc(s.Slicing.Blocks, func(b slicespec.Block) bool {
				return slices.ContainsFunc(b.Prefixes, func(p netip.Prefix) bool { return p.Contains(to) })
			})
			for j := 0; at >= 0 && j < len(d.From); j++ {
				yield(s.BlockOf(d.From[j]), s.Slicing.Blocks[at].Name, s.Rate(state, i).Bits()/1e9/float64(len(d.From)*len(d.To)))
			}
		}
	}
}

func (r *reader) slicing(spec *slicingSpec) {
	if spec == nil {
		return
	}
	f := slicespec.NewFabric()
	f.HeartbeatTimeout, f.ProbeInterval = *cmp.Or(spec.HeartbeatTimeout, &f.HeartbeatTimeout), *cmp.Or(spec.ProbeInterval, &f.ProbeInterval)
	f.Quota, f.Slices = spec.Quota, spec.Slices
	f.Blocks = r.blocks()
	r.sliceControl(spec)
	for _, p := range f.Complete() {
		r.file.Faultf("slicing."+p.Path, "%s", p.Message)
	}
	if err := f.CheckBudget(r.Budget); err != nil {
		r.file.Faultf("slicing.quota", "%v", err)
	}
	r.checkSlicedLinks()
	r.Slicing = f
}

func (r *reader) checkSlicedLinks() {
	speeds := map[[2]string]float64{}
	for i, l := range r.Links {
		a, b := &r.Nodes[l.Ends[0].Node], &r.Nodes[l.Ends[1].Node]
		blocks := [2]string{r.BlockOf(l.Ends[0].Node), r.BlockOf(l.Ends[1].Node)}
		slices.Sort(blocks[:])
		switch speed := r.Gbps(topology.LinkID(i)); {
		case a.Block != "" && (a.Block == b.Block && a.IsBlockSpine() == b.IsBlockSpine() || a.Block != b.Block && (!a.IsBlockSpine() || !b.IsBlockSpine())):
			r.file.Faultf("slicing", "%s is cabled to %s; a link joins a leaf to a spine of its block, or the spines of two blocks", a.Name, b.Name)
		case speeds[blocks] == 0:
			speeds[blocks] = speed
		case speeds[blocks] != speed:
			r.file.Faultf("slicing", "the links between %s and %s must have one bandwidth", blocks[0], blocks[1])
		}
	}
}

// Gbps is a link's speed as the slices take it: 100 where it has no bandwidth.
func (s *Scenario) Gbps(id topology.LinkID) float64 {
	return cmp.Or(s.Links[id].Bandwidth.Bits()/1e9, 100)
}

func (r *reader) sliceNamed(at, name string) string {
	if r.Slicing == nil {
		r.file.Faultf(at, "the scenario has no \"slicing\"")
	} else if r.Slicing.Slice(name) == nil {
		r.file.Faultf(at, "there is no slice %q; %s", name, yamlfile.Suggest(name, r.Slicing.SliceNames()))
	}
	return name
}

// SliceState is what the steps have done to a slice.
type SliceState struct {
	// Fault is [Misroute], [StopSlice] or empty.
	Fault   Verb
	Evicted bool
}

func (s *SliceState) do(verb Verb) error {
	if verb == Evict || verb == Readmit {
		return flip(&s.Evicted, verb == Evict, "is evicted already", "is not evicted")
	}
	faulty := s.Fault != ""
	s.Fault = verb
	if verb == Mend {
		s.Fault = ""
	}
	return flip(&faulty, verb != Mend, "has a fault already", "has no fault")
}
