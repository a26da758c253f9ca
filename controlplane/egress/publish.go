package egress

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/conf"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

// ownMark is the large community ASN:0:95, which every override carries.
func (c *Controller) ownMark() attr.Community {
	return attr.Community(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, uint32(c.cfg.ASN)), 95))
}

// publish tells the routers of the steering. They are sent only what differs, but the switches' leases start again.
func (c *Controller) publish() {
	if c.shadow {
		return
	}
	labels := c.labelsInPlace()
	for _, r := range c.routers {
		if r.API != "" && c.cfg.UsesTables() {
			program := c.programFor(r, labels)
			r.mu.Lock()
			r.program = program
			r.mu.Unlock()
			r.send.Raise()
		}
		wanted := make(injector.Routes, len(c.steering.overrides))
		for _, o := range c.steering.overrides {
			wanted[o.Prefix] = c.pathsFor(r, o)
		}
		r.injector.Replace(wanted)
	}
}

// pathsFor is an override as one router gets it.
func (c *Controller) pathsFor(r *router, o *override) (paths []attr.Set) {
	set := attr.Set{LocalPref: c.cfg.LocalPref, HasLocalPref: true, Communities: c.communities}
	// All paths have the first one's attributes, so that they are multipath.
	first := o.Legs[0]
	set.Path, set.Origin, set.NextHop = first.ASPath, first.Origin, first.NextHop
	if first.Router != r.index {
		set.NextHop = cmp.Or(ofFamily(r.Toward[c.routers[first.Router].Name], o.Prefix), first.NextHop)
		return []attr.Set{set}
	}
	for _, l := range o.Legs {
		if set.NextHop = l.NextHop; len(o.Legs) > 1 {
			set.SetBandwidth(attr.Bandwidth(l.Weight) * 1e9 / 8)
		}
		paths = append(paths, set)
	}
	return paths
}

func ofFamily(addresses []netip.Addr, prefix netip.Prefix) netip.Addr {
	for _, a := range addresses {
		if a.Is4() == prefix.Addr().Is4() {
			return a
		}
	}
	return netip.Addr{}
}

// labelsInPlace has, for each router, the label of each next hop that its switch has taken.
func (c *Controller) labelsInPlace() []map[netip.Addr]fib.Label {
	labels := make([]map[netip.Addr]fib.Label, len(c.routers))
	for i, r := range c.routers {
		labels[i] = map[netip.Addr]fib.Label{}
		r.mu.Lock()
		for _, e := range r.exits {
			labels[i][e.Via[0].Address] = e.Label
		}
		r.mu.Unlock()
	}
	return labels
}

func (c *Controller) programFor(r *router, labels []map[netip.Addr]fib.Label) egressspec.Program {
	// The lease outlasts two lost renewals.
	program := egressspec.Program{Lease: max(3*c.cfg.Cycle, 2*time.Second)}
	byWay, own := map[string]int{}, map[netip.Addr]bool{}
	for key, legs := range c.steering.tables {
		for _, l := range legs {
			if l.Router == r.index && len(c.routers) > 1 {
				own[l.NextHop] = true
			}
		}
		via := c.hopsFor(r, key.prefix, legs, labels)
		if len(via) == 0 {
			continue
		}
		way := fmt.Sprint(key.dscp, via)
		if _, ok := byWay[way]; !ok {
			byWay[way], program.Routes = len(program.Routes), append(program.Routes, egressspec.Route{DSCP: key.dscp, Via: via})
		}
		route := &program.Routes[byWay[way]]
		route.Prefixes = append(route.Prefixes, key.prefix)
	}
	// A label follows from its next hop, so that it means the same after a restart.
	taken := map[fib.Label]bool{}
	for _, nextHop := range slices.SortedFunc(maps.Keys(own), netip.Addr.Compare) {
		offset := fib.Label(crc32.ChecksumIEEE(nextHop.AsSlice()) % conf.Labels)
		for taken[offset] && len(taken) < conf.Labels {
			offset = (offset + 1) % conf.Labels
		}
		taken[offset] = true
		program.Exits = append(program.Exits, egressspec.Exit{Label: c.cfg.FirstLabel + offset, Via: []egressspec.Hop{{Address: nextHop}}})
	}
	return program
}

// hopsFor takes a router's own exits if it has any, and else labels that lead to the others.
func (c *Controller) hopsFor(r *router, prefix netip.Prefix, legs []allocate.Leg, labels []map[netip.Addr]fib.Label) []egressspec.Hop {
	var near, far []egressspec.Hop
	for _, l := range legs[:min(len(legs), egressspec.MaxHops)] {
		if l.Router == r.index {
			near = append(near, egressspec.Hop{Address: l.NextHop})
		} else if label, ok := labels[l.Router][l.NextHop]; ok {
			toward := r.Toward[c.routers[l.Router].Name]
			far = append(far, egressspec.Hop{Address: cmp.Or(ofFamily(toward, prefix), toward[0]), Label: label})
		}
	}
	if len(near) > 0 {
		return near
	}
	return far
}
