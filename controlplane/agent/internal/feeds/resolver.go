package feeds

import (
	"net"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/netroute"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

// resolver finds next hops among the neighbours of one moment.
type resolver struct {
	*routing.Links
	settings *settings.Settings
	// fresh says that its gateways have yet to be sought.
	fresh bool
	// names are those of this machine's interfaces, which the sender shares.
	names map[uint32]string
}

func newResolver(s *settings.Settings, links *routing.Links) *resolver {
	return &resolver{Links: links, settings: s, fresh: true, names: map[uint32]string{}}
}

func (r *resolver) Check(route fib.Route) error { return r.Profile.Check(route) }

// name is empty for an interface that is not there.
func (r *resolver) name(index uint32) string {
	if _, asked := r.names[index]; !asked && len(r.names) < 1<<16 {
		r.names[index] = ""
		if link, err := net.InterfaceByIndex(int(index)); err == nil {
			r.names[index] = link.Name
		}
	}
	return r.names[index]
}

func (r *resolver) isOn(port fib.Port, name string) bool {
	p := r.settings.Ports.Find(port)
	return name != "" && (name == hostif.Name(port) || name == p.Link || name == p.Name)
}

func (r *resolver) address(h netroute.Hop) netip.Addr {
	if h.Gateway.Is6() && h.Gateway.IsLinkLocalUnicast() {
		return h.Gateway.WithZone(r.name(h.Interface))
	}
	return h.Gateway
}

func (r *resolver) addresses(hops []netroute.Hop) (all []netip.Addr) {
	for _, h := range hops {
		if h.Gateway.IsValid() && h.Gateway != unnumbered {
			all = append(all, r.address(h))
		}
	}
	return all
}

// Neighbor goes by the gateway, and by the interface only where that does not tell.
func (r *resolver) Neighbor(h netroute.Hop) (fib.NextHop, bool) {
	if hop, ok := r.Resolve(r.address(h)); ok || h.Gateway.IsValid() && !h.Gateway.IsLinkLocalUnicast() {
		return hop, ok
	}
	// With no gateway the route is for the link's only neighbour. The same one may be written with no zone.
	var found []fib.NextHop
	for _, n := range r.All {
		isOn, fits := r.isOn(n.Port, r.name(h.Interface)), n.Address.WithZone("") == h.Gateway
		if !h.Gateway.IsValid() || h.Gateway == unnumbered {
			fits = isOn
		} else if !isOn && r.isAPort(r.name(h.Interface)) {
			fits = false
		}
		if hop, usable := r.Resolve(n.Address); fits && usable && !slices.Contains(found, hop) {
			found = append(found, hop)
		}
	}
	if len(found) != 1 {
		return fib.NextHop{}, false
	}
	return found[0], true
}

func (r *resolver) isAPort(name string) bool {
	return slices.ContainsFunc(r.Interfaces, func(i routing.Interface) bool { return r.isOn(i.Port, name) })
}
