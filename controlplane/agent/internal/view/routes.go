package view

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// degraded yields the routes that are degraded or waiting, worst first.
func (v *View) degraded(yield func(string, agentapi.Route) bool) {
	names := namesOf(v.Router.Links())
	for _, status := range v.Router.Plane.Degraded() {
		k, forwarding := status.Key, names.describe(v.Router.Attribute(status))
		r := agentapi.Route{Prefix: k.Prefix, Table: k.Table, Label: k.Label, Use: agentapi.LabelUses[k.Use], Forwarding: forwarding}
		if k.Use == 0 && k.Table == 0 {
			r = v.withBGP(k.Prefix, forwarding)
		}
		if !yield(k.String(), r) {
			return
		}
	}
}

func (v *View) explain(prefix string) (agentapi.Route, bool) {
	r, ok := v.findRoute(prefix)
	if status, known := v.Router.Speaker.Explain(r.Prefix); ok && known {
		r.BGP = &status
	}
	return r, ok
}

func (v *View) findRoute(text string) (agentapi.Route, bool) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix != prefix.Masked() {
		return agentapi.Route{}, false
	}
	r := v.withBGP(prefix, v.forwarding(prefix))
	return r, r.BGP != nil || r.Forwarding != nil
}

// lookup finds the route that the switch would use for an address or, where it
// holds none, the longest that covers it.
func (v *View) lookup(text string) (longest agentapi.Route, found bool) {
	address, err := netip.ParseAddr(text)
	if err != nil {
		return longest, false
	}
	for bits := address.BitLen(); bits >= 0; bits-- {
		r, ok := v.findRoute(netip.PrefixFrom(address, bits).Masked().String())
		if ok && r.Forwarding != nil && r.Forwarding.Installed {
			return r, true
		}
		if ok && !found {
			longest, found = r, true
		}
	}
	return longest, found
}

func (v *View) withBGP(prefix netip.Prefix, forwarding *agentapi.Forwarding) agentapi.Route {
	r := agentapi.Route{Prefix: prefix, Forwarding: forwarding}
	if status, ok := v.Router.Speaker.Route(prefix); ok {
		r.BGP = &status
	}
	return r
}

func (v *View) forwarding(prefix netip.Prefix) *agentapi.Forwarding {
	status, ok := v.Router.Route(fib.Key{Prefix: prefix})
	if !ok {
		return nil
	}
	return namesOf(v.Router.Links()).describe(status)
}

var actionNames = map[fib.Action]agentapi.Action{
	fib.Forward: agentapi.Forward, fib.Drop: agentapi.Drop, fib.Local: agentapi.Local, fib.Remove: agentapi.Remove, fib.Sliced: agentapi.Sliced,
}

// hopNames has the addresses of each next hop.
type hopNames struct {
	addresses map[fib.NextHop][]netip.Addr
	links     *routing.Links
}

func namesOf(links *routing.Links) hopNames {
	names := make(map[fib.NextHop][]netip.Addr, len(links.All))
	for _, n := range links.All {
		names[n.NextHop] = append(names[n.NextHop], n.Address)
	}
	return hopNames{names, links}
}

func (n hopNames) of(hop fib.NextHop) agentapi.NextHop {
	return agentapi.NextHop{NextHop: hop, Addresses: n.addresses[fib.NextHop{Port: n.links.InterfaceOf(hop.Port), MAC: hop.MAC}]}
}

// describe sets each next hop's wanted share beside its installed one.
func (n hopNames) describe(s fib.RouteStatus) *agentapi.Forwarding {
	f := &agentapi.Forwarding{
		Owner: s.Owner, Action: actionNames[s.Action], Installed: s.Installed,
		Class: s.Class, Group: s.Group, Error: s.Error, Degraded: s.Degraded, Reason: s.Reason,
	}
	if s.Action == fib.Sliced {
		return f
	}
	if n := max(len(s.Wanted), len(s.Paths)); n > 0 {
		f.NextHops = make([]agentapi.Share, 0, n)
	}
	share := func(hop fib.NextHop) *agentapi.Share {
		hop.Port = n.links.InterfaceOf(hop.Port)
		i := slices.IndexFunc(f.NextHops, func(s agentapi.Share) bool { return s.NextHop.NextHop == hop })
		if i < 0 {
			i, f.NextHops = len(f.NextHops), append(f.NextHops, agentapi.Share{NextHop: n.of(hop)})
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
