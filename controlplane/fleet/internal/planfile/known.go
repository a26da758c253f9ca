package planfile

import (
	"net/netip"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

const mostProbes = 64

// Known is what a plan's own file says of the traffic.
type Known struct {
	// Prefixes are those that its switches originate, at any step.
	Prefixes map[netip.Prefix]bool
	// Probes are a sample of its demands or, unless Demanded, of those that the planner assumes.
	Probes   []state.Probe
	Demanded bool
}

// Knows reads a plan for that.
func Knows(r fleetapi.Request) (Known, error) {
	f, err := open(r)
	if err != nil {
		return Known{}, err
	}
	k, demands := Known{Prefixes: originated(f.Scenario), Demanded: len(f.Demands) > 0}, f.Demands
	if !k.Demanded {
		demands = []scenario.Demand{nodeconf.New(f.Scenario).AssumedDemand(f.States())}
	}
	var table bart.Lite
	for p := range k.Prefixes {
		table.Insert(p)
	}
	for _, d := range sample(demands, mostProbes) {
		pairs := len(d.From) * len(d.To)
		taken := min(pairs, mostProbes/min(len(demands), mostProbes))
		for i := range taken {
			// The pairs go by diagonals, so that a sample has many sources and many addresses.
			n := i * pairs / taken
			from, to := n/len(d.To), d.To[(n/len(d.To)+n)%len(d.To)]
			prefix, _ := table.LookupPrefixLPM(netip.PrefixFrom(to, to.BitLen()))
			k.Probes = append(k.Probes, state.Probe{From: f.Nodes[d.From[from]].Name, To: to, Prefix: prefix})
		}
	}
	return k, nil
}

// sample is at most so many of a list, evenly spaced.
func sample[T any](all []T, most int) (some []T) {
	taken := min(len(all), most)
	for i := range taken {
		some = append(some, all[i*len(all)/taken])
	}
	return some
}

func originated(s *scenario.Scenario) map[netip.Prefix]bool {
	all := map[netip.Prefix]bool{}
	note := func(origins []topology.Origin) {
		for _, o := range origins {
			all[o.Prefix] = true
		}
	}
	for _, n := range s.Nodes {
		note(n.Origins)
		if n.Aggregate.IsValid() {
			all[n.Aggregate] = true
		}
	}
	for _, step := range s.Steps {
		note(step.Actions[0].Origins)
	}
	return all
}
