package scenario

import (
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Rates has new rates for some demands, by their places in the list. It is never changed.
type Rates map[int]attr.Bandwidth

// Rate is that of a demand in a state.
func (s *Scenario) Rate(state *State, demand int) attr.Bandwidth {
	if rate, set := state.Rates[demand]; set {
		return rate
	}
	return s.Demands[demand].Rate
}

func (r *reader) nameDemands(specs []demandSpec) {
	r.demandNames = map[string]int{}
	for i, d := range specs {
		if _, taken := r.demandNames[d.Name]; taken {
			r.file.Faultf(problem.Item("demands", i)+".name", "there is already a demand named %q", d.Name)
		} else if d.Name != "" {
			r.demandNames[d.Name] = i
		}
	}
}

func (r *reader) rates(at string, byName map[string]attr.Bandwidth) Rates {
	if r.Slicing == nil {
		r.file.Faultf(at, "the scenario has no \"slicing\", whose controllers would follow the demands")
	} else if len(byName) == 0 {
		r.file.Faultf(at, "names no demand")
	}
	rates := Rates{}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		i, known := r.demandNames[name]
		if !known {
			r.file.Faultf(at, "no demand is named %q; %s", name, yamlfile.Suggest(name, slices.Sorted(maps.Keys(r.demandNames))))
		}
		rates[i] = byName[name]
	}
	return rates
}

func (s *State) setRates(rates Rates) {
	if rates != nil {
		all := maps.Clone(rates)
		maps.Copy(all, s.Rates)
		maps.Copy(all, rates)
		s.Rates = all
	}
}
