package snapshot

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// A port with fewer packets than this has only the chatter of ARP and BGP.
	fewestPackets = 10
	// Beyond so many senders, or receivers, those of like volume share a demand.
	mostClasses = 16
)

// Traffic is the bits a second that enter the fleet and leave it, by switch or stand-in.
type Traffic struct{ in, out map[string]float64 }

// Measure reads the counters at the fabric's edge twice, a window apart.
func (s *Snapshot) Measure(ctx context.Context, pool agents.Pool, window time.Duration) (Traffic, error) {
	type reading struct {
		agentapi.Counters
		at time.Time
	}
	t, names := Traffic{map[string]float64{}, map[string]float64{}}, slices.Sorted(maps.Keys(s.Switches))
	read := func(ctx context.Context, a agents.Agent) (reading, error) {
		c, err := gnmitree.One[agentapi.Counters](ctx, a, gnmitree.At(agentapi.CountersPath))
		return reading{c, time.Now()}, err
	}
	before, err := agents.Collect(ctx, pool, names, read)
	if err != nil || !wait.For(ctx, window) {
		return t, cmp.Or(err, ctx.Err())
	}
	after, err := agents.Collect(ctx, pool, names, read)
	if err != nil {
		return t, err
	}
	for _, name := range names {
		was, now, inward := before[name], after[name], s.wiring.Behind(name)
		if problem := cmp.Or(was.PortsProblem, now.PortsProblem); problem != "" {
			s.warnf("the traffic of %s is not measured: %s", name, problem)
		}
		add := func(to map[string]float64, who string, packets, bytes [2]uint64) {
			if packets[1] >= packets[0]+fewestPackets && bytes[1] > bytes[0] {
				to[who] += 8 * float64(bytes[1]-bytes[0]) / now.at.Sub(was.at).Seconds()
			}
		}
		for _, p := range now.Ports {
			i := slices.IndexFunc(was.Ports, func(q agentapi.PortCounters) bool { return q.ID == p.ID })
			if _, inside := inward[p.ID]; i >= 0 && !inside {
				old, far := was.Ports[i], s.outside[portOf{name, p.ID}]
				add(t.in, name, [2]uint64{old.InPackets, p.InPackets}, [2]uint64{old.InBytes, p.InBytes})
				add(t.out, cmp.Or(far, name), [2]uint64{old.OutPackets, p.OutPackets}, [2]uint64{old.OutBytes, p.OutBytes})
			}
		}
	}
	return t, nil
}

// demands shares what enters at a switch among the others, by what leaves at each. Counters say no more than that.
func (s *Snapshot) demands(ground *scenario.Scenario, t Traffic) (demands []Object) {
	out := map[string]float64{}
	for id, n := range ground.Nodes {
		if t.out[n.Name] > 0 && len(ground.Targets(topology.NodeID(id))) > 0 {
			out[n.Name] = t.out[n.Name]
		}
	}
	receivers := classes(out)
	for _, from := range classes(t.in) {
		others := slices.DeleteFunc(slices.Clone(receivers), func(to class) bool { return len(to.names) == 1 && slices.Equal(to.names, from.names) })
		var all float64
		for _, to := range others {
			all += to.bits
		}
		for _, to := range others {
			demands = append(demands, Object{"from": from.names, "to": to.names, "rate": rate(from.bits * to.bits / all)})
		}
	}
	if demands == nil && t.in != nil {
		s.warnf("no traffic was measured, so it has no demands")
	}
	return demands
}

// rate keeps three digits, which is more than a short window measures.
func rate(bits float64) string {
	unit := 0
	for ; bits >= 999.5 && unit < len(units)-1; unit++ {
		bits /= 1000
	}
	return strconv.FormatFloat(max(bits, 1), 'g', 3, 64) + units[unit]
}

var units = []string{"bps", "k", "M", "G", "T"}

// A class is switches of like volume, and their sum.
type class struct {
	names []string
	bits  float64
}

func classes(volumes map[string]float64) (all []class) {
	names := slices.Sorted(maps.Keys(volumes))
	if len(names) > mostClasses {
		slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(volumes[b], volumes[a]) })
	}
	for some := range slices.Chunk(names, max(1, (len(names)+mostClasses-1)/mostClasses)) {
		c := class{names: some}
		for _, name := range some {
			c.bits += volumes[name]
		}
		all = append(all, c)
	}
	return all
}
