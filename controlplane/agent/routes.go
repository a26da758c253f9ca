package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
)

// routes yields BGP's routes and the connected ones, merged in order.
func (a *Agent) routes(yield func(string, agentapi.Route) bool) {
	emit := func(r agentapi.Route) bool {
		r.Forwarding = a.forwarding(r.Prefix)
		return yield(r.Prefix.String(), r)
	}
	connected := a.bridge.wiring.Load().connectedPrefixes()
	for status := range a.speaker.Routes() {
		for ; len(connected) > 0 && connected[0].Compare(status.Prefix) <= 0; connected = connected[1:] {
			if connected[0] != status.Prefix && !emit(agentapi.Route{Prefix: connected[0]}) {
				return
			}
		}
		if !emit(agentapi.Route{Prefix: status.Prefix, BGP: &status}) {
			return
		}
	}
	for _, prefix := range connected {
		if !emit(agentapi.Route{Prefix: prefix}) {
			return
		}
	}
}

// degraded yields the routes that are degraded or waiting, worst first.
func (a *Agent) degraded(yield func(string, agentapi.Route) bool) {
	w := a.bridge.wiring.Load()
	for _, status := range a.plane.Degraded() {
		if status.Key.Use == 0 && status.Key.Table == 0 && !yield(status.Key.Prefix.String(), a.withBGP(status.Key.Prefix, w.describe(status))) {
			return
		}
	}
}

func (a *Agent) findRoute(text string) (agentapi.Route, bool) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix != prefix.Masked() {
		return agentapi.Route{}, false
	}
	r := a.withBGP(prefix, a.forwarding(prefix))
	return r, r.BGP != nil || r.Forwarding != nil
}

// lookup finds the route that the switch would use for an address or, where it
// holds none, the longest that covers it.
func (a *Agent) lookup(text string) (longest agentapi.Route, found bool) {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return longest, false
	}
	for bits := address.BitLen(); bits >= 0; bits-- {
		r, ok := a.findRoute(netip.PrefixFrom(address, bits).Masked().String())
		if ok && r.Forwarding != nil && r.Forwarding.Installed {
			return r, true
		}
		if ok && !found {
			longest, found = r, true
		}
	}
	return longest, found
}

func (a *Agent) withBGP(prefix netip.Prefix, forwarding *agentapi.Forwarding) agentapi.Route {
	r := agentapi.Route{Prefix: prefix, Forwarding: forwarding}
	if status, ok := a.speaker.Route(prefix); ok {
		r.BGP = &status
	}
	return r
}

func (a *Agent) forwarding(prefix netip.Prefix) *agentapi.Forwarding {
	status, ok := a.plane.Route(fib.Key{Prefix: prefix})
	if !ok {
		return nil
	}
	return a.bridge.wiring.Load().describe(status)
}

var actionNames = map[fib.Action]agentapi.Action{
	fib.Forward: agentapi.Forward, fib.Drop: agentapi.Drop, fib.Local: agentapi.Local, fib.Remove: agentapi.Remove, fib.Sliced: agentapi.Sliced,
}

func (w *wiring) name(hop fib.NextHop) agentapi.NextHop {
	return agentapi.NextHop{NextHop: hop, Addresses: w.addresses[hop]}
}

// describe sets each next hop's wanted share beside its installed one.
func (w *wiring) describe(s fib.RouteStatus) *agentapi.Forwarding {
	f := &agentapi.Forwarding{
		Owner: s.Owner, Action: actionNames[s.Action], Installed: s.Installed,
		Class: s.Class, Group: s.Group, Error: s.Error, Degraded: s.Degraded, Reason: s.Reason,
	}
	if s.Action == fib.Sliced {
		return f
	}
	share := func(hop fib.NextHop) *agentapi.Share {
		i := slices.IndexFunc(f.NextHops, func(s agentapi.Share) bool { return s.NextHop.NextHop == hop })
		if i < 0 {
			i, f.NextHops = len(f.NextHops), append(f.NextHops, agentapi.Share{NextHop: w.name(hop)})
		}
		return &f.NextHops[i]
	}
	var wanted, installed float64
	for _, p := range s.Wanted {
		share(p.NextHop).WantedWeight += p.Weight
		wanted += float64(p.Weight)
	}
	for _, p := range s.Paths {
		share(p.NextHop).InstalledWeight += p.Weight
		installed += float64(p.Weight)
	}
	for i := range f.NextHops {
		h := &f.NextHops[i]
		h.WantedShare, h.InstalledShare = float64(h.WantedWeight)/max(wanted, 1), float64(h.InstalledWeight)/max(installed, 1)
	}
	slices.SortStableFunc(f.NextHops, func(a, b agentapi.Share) int { return cmp.Compare(a.Port, b.Port) })
	return f
}
