package te

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/clos"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/rpa"
)

const (
	closFormat   = 1
	maxGroupSize = 1 << 16
)

// ClosOptions steer [PlanClos]. Switches are selected by name, with the wildcards of a shell, or as role=ROLE.
type ClosOptions struct {
	// From is where the traffic enters, and To the backbone, any router of which will take it.
	From, To []string
	// Traffic is the Gbit/s that enter at each switch of From. Where it is nil, those
	// that are not drained share equally half of the capacity that all of them were built with.
	Traffic map[string]float64
	// Drain and DrainLinks are to carry nothing, whether or not they are still up.
	Drain      []string
	DrainLinks []LinkDrain
	// GroupSize is the greatest sum of a switch's weights. 0 means that of the default budget.
	GroupSize int

	// Name is that of every document. "" means "te".
	Name string
	// Destination is what the weights govern. The zero value means the two default routes.
	Destination rpa.Destination
	// At most one of Expires and ExpiresAfter is set.
	Expires      rpa.Time
	ExpiresAfter rpa.Duration
}

// ClosPlan is weights for every switch between the sources and the backbone.
type ClosPlan struct {
	Format int `json:"format"`
	// Gbps is the traffic that is routed.
	Gbps float64 `json:"gbps"`
	// MLU is the greatest utilisation under the weights. IdealMLU is the least that
	// any split has, and ECMPMLU that of an equal split over the links in service.
	MLU      float64 `json:"mlu"`
	IdealMLU float64 `json:"ideal_mlu"`
	ECMPMLU  float64 `json:"ecmp_mlu"`
	// NoPath names the sources that the drains cut off. Their traffic is in no figure.
	NoPath []string `json:"no_path"`
	// Switches are in the order in which traffic meets them.
	Switches []ClosSwitch `json:"switches"`
}

// ClosSwitch is one switch's part of a [ClosPlan].
type ClosSwitch struct {
	Name    string       `json:"name"`
	Uplinks []ClosUplink `json:"uplinks"`
	RPA     rpa.Document `json:"rpa"`
}

// ClosUplink is a link towards the backbone.
type ClosUplink struct {
	Peer        string  `json:"peer"`
	Capacity    float64 `json:"capacity_gbps"`
	Weight      uint32  `json:"weight"`
	Utilization float64 `json:"utilization"`
}

// A weighting has a weight for each uplink of each switch.
type weighting [][]uint32

// PlanClos finds the weights with the least maximum link utilisation on the
// shortest paths to the backbone, and a route-attribute RPA for each switch that
// sets them. An error is one of the input, or the context's.
func PlanClos(ctx context.Context, f Fabric, o ClosOptions) (*ClosPlan, error) {
	groupSize := cmp.Or(o.GroupSize, fib.DefaultBudget().GroupSize)
	if groupSize < 1 || groupSize > maxGroupSize {
		return nil, fmt.Errorf("the group size is %d; it is from 1 to %d", groupSize, maxGroupSize)
	}
	y, err := newLayers(f, o.To)
	if err != nil {
		return nil, err
	}
	sources, supply, err := y.offered(o)
	if err != nil {
		return nil, err
	}
	plan := &ClosPlan{Format: closFormat, NoPath: []string{}, Switches: []ClosSwitch{}}
	for _, n := range sources {
		if supply[n] > 0 && !y.reaches(n) {
			plan.NoPath, supply[n] = append(plan.NoPath, y.names[n]), 0
		}
		plan.Gbps += supply[n]
	}
	order := y.between(sources)
	weights, ideal, err := y.weigh(ctx, order, supply, groupSize)
	if err != nil {
		return nil, err
	}
	equal, equalFits := y.equalWeights(order, groupSize)
	_, plan.ECMPMLU = y.carry(order, supply, equal)
	if _, mlu := y.carry(order, supply, weights); equalFits && plan.ECMPMLU < mlu*(1-1e-9) {
		weights = equal // rounding has lost more than the weights gained
	}
	var utilisation [][]float64
	utilisation, plan.MLU = y.carry(order, supply, weights)
	plan.IdealMLU = min(ideal, plan.MLU, plan.ECMPMLU) // they differ by rounding error where they meet
	for _, n := range order {
		s := ClosSwitch{Name: y.names[n]}
		for i, u := range y.uplinks[n] {
			s.Uplinks = append(s.Uplinks, ClosUplink{Peer: y.peerName(u), Capacity: u.gbps, Weight: weights[n][i], Utilization: utilisation[n][i]})
		}
		if s.RPA, err = o.document(s); err != nil {
			return nil, err
		}
		plan.Switches = append(plan.Switches, s)
	}
	return plan, nil
}

// offered drains the fabric, and returns the sources and what enters at each switch.
func (y *layers) offered(o ClosOptions) (sources []int, supply []float64, err error) {
	if sources, err = y.selected(o.From); err != nil {
		return nil, nil, fmt.Errorf("the sources: %w", err)
	}
	drained, err := y.drain(o.Drain, o.DrainLinks)
	if err != nil {
		return nil, nil, err
	}
	built, serving := 0.0, slices.DeleteFunc(slices.Clone(sources), func(n int) bool { return drained[n] })
	for _, n := range sources {
		if y.hops[n] == 0 {
			return nil, nil, fmt.Errorf("%q is both a source and in the backbone", y.names[n])
		}
		for _, u := range y.uplinks[n] {
			built += u.gbps
		}
	}
	supply = make([]float64, len(y.names))
	if o.Traffic == nil {
		if len(serving) == 0 || built == 0 {
			return nil, nil, errors.New("every source is drained, or has no link towards the backbone")
		}
		for _, n := range serving {
			supply[n] = built / 2 / float64(len(serving))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(o.Traffic)) {
		n, known := y.index[name]
		if err := (Demand{From: name, To: name, Gbps: o.Traffic[name]}).validate(); err != nil {
			return nil, nil, fmt.Errorf("the traffic of %q: %w", name, err)
		} else if !known || !slices.Contains(sources, n) {
			return nil, nil, fmt.Errorf("the traffic names %q, which is not one of the sources", name)
		}
		supply[n] = o.Traffic[name]
	}
	return sources, supply, nil
}

// between lists the sources and the switches above them as built, in the order in which traffic meets them.
func (y *layers) between(sources []int) []int {
	met := make([]bool, len(y.names))
	for _, n := range sources {
		met[n] = true
	}
	return slices.DeleteFunc(y.farthestFirst(), func(n int) bool {
		for _, u := range y.uplinks[n] {
			met[u.to] = met[u.to] || met[n]
		}
		return !met[n]
	})
}

// weigh rounds one layer at a time, and balances those above it again for what it then really sends.
func (y *layers) weigh(ctx context.Context, order []int, supply []float64, groupSize int) (w weighting, ideal float64, _ error) {
	w, supply = make(weighting, len(y.names)), slices.Clone(supply)
	var flows [][]float64
	for at, n := range order {
		if err := ctx.Err(); err != nil {
			return nil, 0, err
		}
		if at == 0 {
			flows, ideal = y.balance(order, supply)
		} else if y.hops[n] != y.hops[order[at-1]] {
			flows, _ = y.balance(order[at:], supply)
		}
		fitted, err := dataplane.Fit([]dataplane.WantedGroup{{Weights: y.wanted(n, flows[n])}}, dataplane.FitLimits{Members: groupSize, GroupSize: groupSize})
		if err != nil {
			return nil, 0, fmt.Errorf("%q: %w", y.names[n], err)
		}
		w[n] = fitted[0].Weights
		y.forward(n, supply, w[n])
	}
	return w, ideal, nil
}

// wanted is a switch's ideal split. One that is to carry nothing still needs one, for
// what comes all the same: by capacity over the links in service, or else over all.
func (y *layers) wanted(n int, flows []float64) []float64 {
	if slices.Max(flows) > 0 {
		return flows
	}
	wanted, reaches := make([]float64, len(flows)), y.reaches(n)
	for i, u := range y.uplinks[n] {
		if u.live || !reaches {
			wanted[i] = max(u.gbps, minSpeed)
		}
	}
	return wanted
}

// balance returns the ideal flow on each uplink of some switches, and its MLU.
func (y *layers) balance(switches []int, supply []float64) (flows [][]float64, mlu float64) {
	backbone := len(y.names)
	own := make([]float64, backbone+1)
	var edges []clos.Edge
	for _, n := range switches {
		own[n], own[backbone] = supply[n], own[backbone]-supply[n]
		for _, u := range y.uplinks[n] {
			if u.live && y.hops[u.to] == 0 {
				edges = append(edges, clos.Edge{From: n, To: backbone, Capacity: u.gbps})
			} else if u.live {
				edges = append(edges, clos.Edge{From: n, To: u.to, Capacity: u.gbps})
			}
		}
	}
	all := clos.Balance(edges, own)
	flows = make([][]float64, backbone)
	for _, n := range switches {
		flows[n] = make([]float64, len(y.uplinks[n]))
		for i, u := range y.uplinks[n] {
			if u.live {
				flows[n][i], mlu, all = all[0], max(mlu, all[0]/u.gbps), all[1:]
			}
		}
	}
	return flows, mlu
}

// equalWeights is ECMP. It reports whether that fits the group size on every switch.
func (y *layers) equalWeights(order []int, groupSize int) (w weighting, fits bool) {
	w, fits = make(weighting, len(y.names)), true
	for _, n := range order {
		w[n] = make([]uint32, len(y.uplinks[n]))
		size, reaches := 0, y.reaches(n)
		for i, u := range y.uplinks[n] {
			if u.live || !reaches {
				w[n][i], size = 1, size+1
			}
		}
		fits = fits && size <= groupSize
	}
	return w, fits
}

// forward passes a switch's traffic on by its weights, and returns each uplink's utilisation.
func (y *layers) forward(n int, supply []float64, weights []uint32) []float64 {
	utilisation, sum := make([]float64, len(weights)), 0.0
	for _, w := range weights {
		sum += float64(w)
	}
	for i, u := range y.uplinks[n] {
		if gbps := supply[n] * float64(weights[i]) / sum; gbps > 0 {
			supply[u.to] += gbps
			utilisation[i] = gbps / u.gbps
		}
	}
	return utilisation
}

func (y *layers) carry(order []int, supply []float64, w weighting) (utilisation [][]float64, mlu float64) {
	utilisation, supply = make([][]float64, len(y.names)), slices.Clone(supply)
	for _, n := range order {
		utilisation[n] = y.forward(n, supply, w[n])
		mlu = max(mlu, slices.Max(utilisation[n]))
	}
	return utilisation, mlu
}
