package slicehost

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// Wiring is the switch's place in the fabric. The zero value has no slices.
type Wiring struct {
	drained bool
	Fabric  *slicespec.Fabric
	Switch  slicespec.Switch
	// Ports has the links whose neighbour is known, up or not.
	Ports map[fib.Port]Port
	// Address is one that the switch punts, for probes to come back to.
	Address netip.Addr
}

// Port is the two ends of a link.
type Port struct{ Own, Neighbor fib.MAC }

// wiringOf takes a link to be point to point: its neighbour is the first on its port.
func wiringOf(s *settings.Settings, links *routing.Links) (w Wiring) {
	if s.Slicing == nil {
		return w
	}
	w.Fabric, w.Ports = s.Slicing.Fabric, map[fib.Port]Port{}
	w.Switch, w.drained = w.Fabric.Switch(s.Slicing.Place, s.Slicing.Links, s.Limits(), s.Profile.Platform), s.Drained()
	neighbors, own := map[fib.Port]fib.MAC{}, map[fib.Port]fib.MAC{}
	for _, n := range slices.Backward(links.All) {
		neighbors[n.Port] = n.MAC
	}
	var addresses []netip.Addr
	if s.Host != nil {
		addresses = slices.Clone(s.Host.Addresses)
	}
	for _, p := range s.Ports {
		own[p.ID] = p.MAC
		for _, a := range p.Addresses {
			addresses = append(addresses, a.Addr())
		}
	}
	// A leaf's probes come home through any spine, and the spines route only the block's prefixes.
	if at := slices.IndexFunc(addresses, func(a netip.Addr) bool {
		return a.IsGlobalUnicast() && (w.Switch.Stage == slicespec.Whole ||
			w.Switch.Stage == slicespec.Leaf && slices.ContainsFunc(w.Fabric.Block(w.Switch.Block).Prefixes, func(p netip.Prefix) bool { return p.Contains(a) }))
	}); at >= 0 {
		w.Address = addresses[at]
	}
	for i, l := range w.Switch.Links {
		if mac, known := neighbors[l.Port]; known {
			w.Ports[l.Port], w.Switch.Links[i].Up = Port{Own: own[l.Port], Neighbor: mac}, links.Usable(l.Port)
		}
	}
	return w
}
