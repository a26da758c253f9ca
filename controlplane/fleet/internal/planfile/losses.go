package planfile

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
)

// losses has the prefixes that a wave takes from some switch, each with the name of one.
type losses map[netip.Prefix]string

// A holding is the prefixes in a switch of the model, at a version of its tables.
type holding struct {
	version  uint64
	prefixes []netip.Prefix
}

// note adds what the switches no longer hold, and brings their holdings up to date.
func (l losses) note(network *simnet.Network, held []holding) losses {
	if l == nil {
		l = losses{}
	}
	for i, was := range held {
		id := topology.NodeID(i)
		if was.prefixes != nil && was.version == network.Version(id) {
			continue
		}
		gone := func(p netip.Prefix) bool {
			action, _ := network.Tables(id).Forwarding(fib.Key{Prefix: p})
			return action == fib.Remove
		}
		for _, p := range was.prefixes {
			if l[p] == "" && !network.State.Nodes[id].Absent && gone(p) {
				l[p] = network.Nodes[id].Name
			}
		}
		held[i] = holding{network.Version(id), slices.DeleteFunc(network.Prefixes(id), gone)}
	}
	return l
}

// accountFor refuses a wave of the controller's that takes away live prefixes of which the plan does not know.
func (f *file) accountFor(lost losses, wave scenario.Action, most int) error {
	known := originated(f.Scenario)
	unknown := slices.DeleteFunc(slices.SortedFunc(maps.Keys(lost), netip.Prefix.Compare), func(p netip.Prefix) bool { return known[p] })
	if len(unknown) <= most || f.byHand(wave) {
		return nil
	}
	return fmt.Errorf("in the rehearsal, %q takes %s from %s, and the plan does not have that prefix; %d in all, and --max-vanished is %d",
		wave.Title, unknown[0], lost[unknown[0]], len(unknown), most)
}
