//go:build linux

package soak_test

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/p4rt"
)

// verify returns the first way in which the node is not yet as it should be.
func (n *node) verify() error {
	if err := n.verifyControl(); err != nil {
		return err
	}
	for _, i := range n.intents {
		if err := i.verify(); err != nil {
			return err
		}
	}
	tables, err := n.tap.read(n.Context())
	if err != nil {
		return err
	}
	use, budget := tables.Use(), budgets[n.budget.found]
	if counted := n.tap.use(); use != counted {
		return fmt.Errorf("the switch holds %+v, and by its answers %+v", use, counted)
	}
	if use.Groups > budget.Groups || use.Slots > budget.Members {
		return fmt.Errorf("the switch holds %+v, and the budget is %+v", use, budget)
	}
	return compare(tables, n.wanted(), n.budget.found == roomy)
}

// verifyControl waits for what is on its way: a change that got no answer must have come to rest before it is read.
func (n *node) verifyControl() error {
	for _, c := range []*controller{n.host, n.guest} {
		d, err := gnmitree.One[fleetapi.Device](n.Context(), c.api, gnmitree.At(fleetapi.DevicesPath).Keyed("name", n.name))
		if err != nil {
			return err
		}
		if now := d.Current; now.State != fleetapi.InStep {
			return fmt.Errorf("%s says that it is %s: %s %v", c.name, now.State, now.Problem, now.Differences)
		}
	}
	o, err := gnmitree.One[agentapi.Overview](n.Context(), n.api, gnmitree.At(agentapi.OverviewPath))
	if err == nil && (o.Phase != agentapi.Running || !o.InControl || !o.Settled) {
		return fmt.Errorf("the agent says %+v", o)
	}
	return err
}

// wanted works the routes out from what the peers, the links and the operator have said. One with no paths is for the CPU.
func (n *node) wanted() map[netip.Prefix][]fib.Path {
	routes := map[netip.Prefix][]fib.Path{}
	down, _ := n.links.now()
	for port := 1; port <= ports; port++ {
		usable := !down[port] && (port == steadyPort || n.disabled[port].found == 0)
		for family := range 2 {
			address := neighbor(port, family)
			if routes[netip.PrefixFrom(address.Prev(), address.BitLen())] = nil; usable {
				routes[netip.PrefixFrom(address, address.BitLen())] = []fib.Path{{NextHop: nextHop(port), Weight: 1}}
			}
		}
		if !usable {
			continue
		}
		for block, o := range n.peers[port].table {
			weight := o.weight
			if pin := n.pins[block].found; pin > 0 && port == steadyPort {
				weight = pin
			} else if pin > 0 {
				weight = 1
			}
			for _, nlri := range o.prefixes(block) {
				routes[nlri.Prefix] = append(routes[nlri.Prefix], fib.Path{NextHop: nextHop(port), Weight: uint64(weight)})
			}
		}
	}
	return routes
}

// compare wants each route on its own next hops, where all fits on all of them and by their weights, and nothing else in the switch.
func compare(tables *mirror.Tables, wanted map[netip.Prefix][]fib.Path, fits bool) error {
	const tolerance = 0.05 + 1e-9
	used := map[*p4rt.Entity]bool{}
	for _, key := range tables.Routes() {
		if _, ok := wanted[key.Prefix]; !ok {
			return fmt.Errorf("the switch has a route for %v, which nobody wants", key)
		}
	}
	for prefix, paths := range wanted {
		f, err := tables.Follow(fib.Key{Prefix: prefix})
		switch {
		case err != nil:
		case paths == nil && f.Action == fib.Local:
		case paths == nil || f.Action != fib.Forward:
			err = fmt.Errorf("its action is %v", f.Action)
		case f.Error(paths) > 1e9:
			err = errors.New("it has a next hop that is not its own")
		case fits && (f.Error(paths) > tolerance || len(f.Weights) != len(paths)):
			err = errors.New("it is degraded, though there is room")
		}
		if err != nil {
			return fmt.Errorf("%v has %v and wants %v: %w", prefix, f.Weights, paths, err)
		}
		for _, e := range f.Through {
			used[e] = true
		}
	}
	for _, e := range tables.All() {
		if _, isRoute := tables.RouteKey(e); !isRoute && !used[e] {
			table, id := tables.Place(e)
			return fmt.Errorf("entry %d of %s is left over", id, table)
		}
	}
	return nil
}
