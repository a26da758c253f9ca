package te

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
	"github.com/headgate/headgate/controlplane/te/internal/synth"
)

const maxRadix = 4096

// Pattern is a kind of generated demand.
type Pattern string

// The patterns.
const (
	// Uniform is the same demand for every pair.
	Uniform Pattern = "uniform"
	// Gravity makes a pair's demand proportional to the sizes of its blocks.
	Gravity Pattern = "gravity"
	// Spikes is Gravity with 15% of the pairs raised by half.
	Spikes Pattern = "spikes"
)

// Workload is a mesh and its traffic.
type Workload struct {
	Links   []Link
	Demands []Demand
	// Measured, unless nil, is the stale demand that a plan is made for.
	Measured []Demand
}

// Recipe says how to generate a [Workload]. The same recipe gives the same one.
type Recipe struct {
	Blocks int
	// Radixes are the blocks' numbers of ports, taken in turn. Each link is 100 Gbit/s.
	Radixes []int
	// Cabling is how many links a pair gets: "even", "proportional" or "floor". "" means even.
	Cabling string
	Pattern Pattern
	// Load is the part of its capacity that a block sends.
	Load float64
	// Stale, unless 0, is the fraction by which a measured demand may be off, either way.
	// Generated spikes then fall on other pairs too.
	Stale float64
	Seed  uint64
}

// Each part of a workload has its own stream of random numbers, so that no option disturbs another's.
const (
	fabricStream = iota
	gravityStream
	spikeStream
	staleStream
	failureStream
	shardStream
)

func random(seed, stream uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, stream)) }

// Complete generates the parts of a workload that are nil.
func (r Recipe) Complete(w Workload) (_ Workload, err error) {
	if !(r.Stale >= 0 && r.Stale <= 1) {
		return w, fmt.Errorf("the staleness is %v; it is a fraction from 0 to 1", r.Stale)
	}
	if w.Links == nil {
		if w.Links, err = r.links(); err != nil {
			return w, err
		}
	}
	m, err := newMesh(w.Links, w.Demands)
	if err != nil {
		return w, err
	}
	earlier, rng := m.pairs, random(r.Seed, staleStream)
	if w.Demands == nil {
		if earlier, err = r.steady(m); err != nil {
			return w, err
		}
		if w.Demands = m.demands(earlier); r.Pattern == Spikes {
			w.Demands, earlier = m.demands(synth.Spiked(earlier, random(r.Seed, spikeStream))), synth.Spiked(earlier, rng)
		}
	}
	if w.Measured == nil && r.Stale > 0 {
		w.Measured = m.demands(synth.Drifted(earlier, r.Stale, rng))
	}
	return w, nil
}

func (r Recipe) links() (links []Link, _ error) {
	if r.Blocks < 2 || r.Blocks > maxBlocks {
		return nil, fmt.Errorf("there are to be %d blocks; a mesh has from 2 to %d", r.Blocks, maxBlocks)
	} else if len(r.Radixes) == 0 || slices.Min(r.Radixes) < 1 || slices.Max(r.Radixes) > maxRadix {
		return nil, fmt.Errorf("the radixes are %v; each is from 1 to %d", r.Radixes, maxRadix)
	}
	rule, err := oneOf("cabling", synth.Cabling(r.Cabling), synth.Even, synth.Proportional, synth.Floor)
	if err != nil {
		return nil, err
	}
	g := synth.Fabric(r.Blocks, r.Radixes, rule, random(r.Seed, fabricStream))
	name := func(block int) string { return fmt.Sprintf("block-%0*d", len(strconv.Itoa(r.Blocks)), block+1) }
	for e, count := range g.Links {
		if a, b := e/g.N, e%g.N; a < b && count > 0 {
			links = append(links, Link{A: name(a), B: name(b), Links: count, Gbps: synth.Speed})
		}
	}
	if links == nil {
		return nil, fmt.Errorf("the radixes %v leave no link between %d blocks", r.Radixes, r.Blocks)
	}
	return links, nil
}

// oneOf checks a choice. None means the first.
func oneOf[T ~string](what string, choice T, all ...T) (T, error) {
	if choice = cmp.Or(choice, all[0]); !slices.Contains(all, choice) {
		return "", fmt.Errorf("the %s is %q; it is one of %q", what, choice, all)
	}
	return choice, nil
}

// steady is the demand before any spikes.
func (r Recipe) steady(m *mesh) ([]flow.Pair, error) {
	switch {
	case !(r.Load > 0 && r.Load <= 100):
		return nil, fmt.Errorf("the load is %v; it is a fraction above 0 and up to 100", r.Load)
	case !slices.ContainsFunc(m.Links, func(links int) bool { return links > 0 }):
		return nil, errNoLinks
	case r.Pattern == Uniform:
		return synth.Uniform(m.Network, r.Load), nil
	case r.Pattern == Gravity || r.Pattern == Spikes:
		return synth.Gravity(m.Network, r.Load, random(r.Seed, gravityStream)), nil
	}
	return nil, fmt.Errorf("the traffic is %q; there are %s, %s and %s", r.Pattern, Uniform, Gravity, Spikes)
}

func (m *mesh) demands(pairs []flow.Pair) []Demand {
	demands := make([]Demand, len(pairs))
	for i, p := range pairs {
		demands[i] = Demand{From: m.names[p.From], To: m.names[p.To], Gbps: p.Demand}
	}
	return demands
}

// WriteCSV writes the links and the demands as [ReadLinks] and [ReadDemands] read them.
func (w Workload) WriteCSV(links, demands io.Writer) error {
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	linkRows, demandRows := [][]string{{"a", "b", "links", "gbps"}}, [][]string{{"from", "to", "gbps"}}
	for _, l := range w.Links {
		linkRows = append(linkRows, []string{l.A, l.B, strconv.Itoa(l.Links), number(l.Gbps)})
	}
	for _, d := range w.Demands {
		demandRows = append(demandRows, []string{d.From, d.To, number(d.Gbps)})
	}
	return cmp.Or(csv.NewWriter(links).WriteAll(linkRows), csv.NewWriter(demands).WriteAll(demandRows))
}
