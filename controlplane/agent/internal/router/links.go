package router

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

// peerLinks says which peers are cut off, where the unnumbered ones may be, and which next hops are on a peer's link.
func peerLinks(s *settings.Settings, links *routing.Links) bgp.Links {
	down := slices.DeleteFunc(slices.Clone(s.Ports), func(p agentconf.Port) bool { return links.Up(p.ID) })
	l := bgp.Links{Found: map[netip.Addr][]netip.Addr{}}
	l.Down = func(a netip.Addr) bool {
		return slices.ContainsFunc(down, func(p agentconf.Port) bool { return p.Carries(a) })
	}
	zones := map[string]agentconf.Port{}
	for _, n := range links.All {
		if zone := n.Address.Zone(); zone != "" {
			l.Found[bgp.Unnumbered(zone)] = append(l.Found[bgp.Unnumbered(zone)], n.Address)
			zones[zone] = s.Ports.Find(n.Port)
		}
	}
	l.OffLink = func(zone string, global netip.Addr) bool {
		port, known := zones[zone]
		if !known {
			i := slices.IndexFunc(s.Ports, func(p agentconf.Port) bool { return p.Carries(bgp.Unnumbered(zone)) })
			if i < 0 {
				return false
			}
			port = s.Ports[i]
		}
		hop, isNeighbor := links.Resolve(global)
		return !port.Carries(global) && (!isNeighbor || hop.Port != port.ID)
	}
	return l
}

// Needs returns the addresses that should be neighbours, and those that are known to be alive.
func (r *Router) Needs() (resolve, alive []netip.Addr) {
	resolve, alive = r.Speaker.Needs()
	seen := map[netip.Addr]bool{}
	for _, s := range r.Links().Static {
		for _, h := range s.Hops {
			if !seen[h.Address] {
				seen[h.Address], resolve = true, append(resolve, h.Address)
			}
		}
	}
	for _, addresses := range r.sought.Range {
		gateways, _ := addresses.([]netip.Addr)
		resolve = append(resolve, gateways...)
	}
	return resolve, alive
}

// Seek replaces the addresses that a source wants resolved.
func (r *Router) Seek(source routing.Source, gateways []netip.Addr) { r.sought.Store(source, gateways) }
