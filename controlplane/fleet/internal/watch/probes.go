package watch

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

const (
	// The probes share so many flows, and each has at least so many, which differ in their ports and so in their ways.
	allFlows, fewestFlows, mostFlows = 128, 2, 32
	udp                              = 17
)

// The probes come from addresses that are kept for tests (RFC 2544, RFC 5180). They never leave a switch.
var sourceIPv4, sourceIPv6 = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("2001:2::1")

// A flow is asked of one switch after another.
type flow struct {
	key string
	to  netip.Addr
	// way has the switches so far.
	way []string
	// fate is empty unless it is lost.
	fate string
}

// noteArriving keeps the probes of which every flow arrives, since a wave may move the others from a good way to one that was bad already.
func (w *Watch) noteArriving(ctx context.Context) {
	each := min(max(allFlows/max(1, len(w.Probes)), fewestFlows), mostFlows)
	var flows []flow
	for _, p := range w.Probes {
		for range each {
			f := fib.Flow{Source: sourceIPv4, Destination: p.To, Protocol: udp, SourcePort: uint16(49152 + 61*len(flows)), DestinationPort: uint16(33434 + len(flows))}
			if p.To.Is6() {
				f.Source = sourceIPv6
			}
			flows = append(flows, flow{key: agentapi.FlowKey(f), to: p.To, way: []string{p.From}})
		}
	}
	ended := w.follow(ctx, flows)
	for i := 0; i < len(flows); i += each {
		if !slices.ContainsFunc(ended[i:i+each], func(f flow) bool { return f.fate != "" }) {
			w.arriving = append(w.arriving, flows[i:i+each]...)
		}
	}
}

func (w *Watch) lostProbe(ctx context.Context) error {
	lost := slices.DeleteFunc(w.follow(ctx, w.arriving), func(f flow) bool { return f.fate == "" })
	if len(lost) == 0 {
		return nil
	}
	f := lost[0]
	return fmt.Errorf("a probe is lost: %s %s, on the way %s to %s; %d of %d are lost that arrived before the wave",
		f.way[len(f.way)-1], f.fate, strings.Join(f.way, " > "), f.to, len(lost), len(w.arriving))
}

// follow takes all flows a hop at a time, until each is lost, leaves the fleet, or comes to a switch that cannot say.
func (w *Watch) follow(ctx context.Context, flows []flow) []flow {
	flows = slices.Clone(flows)
	asked, at := w.switches(agentapi.Fencing), map[string][]*flow{}
	for i := range flows {
		at[flows[i].way[0]] = append(at[flows[i].way[0]], &flows[i])
	}
	for len(at) > 0 {
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(at)), func(name string) bool { return !slices.Contains(asked, name) })
		moved, err := agents.Collect(ctx, w.pool, names, func(ctx context.Context, a agents.Agent) (on []*flow, _ error) {
			for _, f := range at[a.Name] {
				answer, err := gnmitree.One[agentapi.Flow](ctx, a, gnmitree.At(agentapi.FlowPath).Keyed("fields", f.key))
				if err != nil {
					return nil, err
				} else if w.step(f, answer) {
					on = append(on, f)
				}
			}
			return on, nil
		})
		w.goWithout(ctx, "probes", err)
		clear(at)
		for _, f := range slices.Concat(slices.Collect(maps.Values(moved))...) {
			at[f.way[len(f.way)-1]] = append(at[f.way[len(f.way)-1]], f)
		}
	}
	return flows
}

// step reports whether the flow has gone on to another switch of the fleet.
func (w *Watch) step(f *flow, answer agentapi.Flow) bool {
	if answer.Action == agentapi.Drop {
		f.fate = "drops it as " + string(answer.DropReason)
	}
	if answer.NextHop == nil {
		return false
	}
	next := w.wiring.Owner(answer.NextHop.MAC, answer.NextHop.Addresses...)
	switch {
	case next == "":
		return false
	case slices.Contains(f.way, next):
		f.fate = "sends it back to " + next
		return false
	}
	f.way = append(slices.Clip(f.way), next)
	return true
}
