package agentconf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/problem"
)

const (
	maxStaticRoutes = 16384
	maxStaticHops   = 256
)

// StaticRoute is a route of the file's own. In a checked Config, its defaults are filled in.
type StaticRoute struct {
	Prefix   netip.Prefix `yaml:"prefix,required"`
	NextHops []StaticHop  `yaml:"next-hops"`
	Discard  bool         `yaml:"discard"`
	Distance uint8        `yaml:"distance"`
	// BFD is for each next hop that has no setting of its own.
	BFD *bgp.BFD `yaml:"bfd"`
}

// StaticHop is a neighbour that a static route leads to. As text it is the address alone.
type StaticHop struct {
	Address netip.Addr `yaml:"address,required"`
	Port    *fib.Port  `yaml:"port"`
	Weight  uint32     `yaml:"weight"`
	BFD     *bgp.BFD   `yaml:"bfd"`
	// Local is our address beside it, where it has BFD.
	Local netip.Addr
}

// TakesKeys implements yamlfile.Shorthand.
func (*StaticHop) TakesKeys() {}

// UnmarshalText reads an address.
func (h *StaticHop) UnmarshalText(text []byte) (err error) {
	if h.Address, err = netip.ParseAddr(string(text)); err != nil {
		return fmt.Errorf("%q is not an IP address such as 10.0.1.2", text)
	}
	return nil
}

func (c *Config) checkStatic(ports portIndex) {
	type key struct {
		prefix   netip.Prefix
		distance uint8
	}
	f, seen := c.file, map[key]string{}
	if len(c.Static) > maxStaticRoutes {
		f.Faultf("static", "there are %d routes; the limit is %d", len(c.Static), maxStaticRoutes)
		return
	}
	for i := range c.Static {
		r, at := &c.Static[i], problem.Item("static", i)
		if r.Distance == 0 && f.Has(at+".distance") {
			f.Faultf(at+".distance", "must be from 1 to 255; BGP's is %d", routing.BGP.Distance)
		}
		r.Distance = cmp.Or(r.Distance, 1)
		switch first, twice := seen[key{r.Prefix, r.Distance}]; {
		case r.Prefix != r.Prefix.Masked():
			f.Faultf(at+".prefix", "%s has host bits set; did you mean %s?", r.Prefix, r.Prefix.Masked())
		case twice:
			f.Faultf(at+".prefix", "%s has this distance on line %d too; list its next hops in one place", r.Prefix, f.Line(first))
		case r.Discard == (len(r.NextHops) > 0):
			f.Faultf(at, `a static route has either "next-hops" or "discard: true"`)
		case len(r.NextHops) > maxStaticHops:
			f.Faultf(at+".next-hops", "there are %d; the limit is %d", len(r.NextHops), maxStaticHops)
			continue
		default:
			if err := (fib.Route{Key: fib.Key{Prefix: r.Prefix}, Action: fib.Drop}).Validate(); err != nil {
				f.Faultf(at+".prefix", "%v", err)
			}
		}
		seen[key{r.Prefix, r.Distance}] = at
		c.checkBFD(at, r.BFD)
		for j := range r.NextHops {
			h, at := &r.NextHops[j], problem.Item(at+".next-hops", j)
			c.checkBFD(at, h.BFD)
			h.BFD = cmp.Or(h.BFD, r.BFD)
			c.checkStaticHop(at, h, ports)
			if slices.ContainsFunc(r.NextHops[:j], func(other StaticHop) bool { return other.Address == h.Address }) {
				f.Faultf(at+".address", "%s stands twice; give it a weight instead", h.Address)
			}
		}
	}
}

func (c *Config) checkBFD(at string, b *bgp.BFD) {
	var problems problem.List
	b.Check(at+".bfd", &problems)
	for _, p := range problems {
		c.file.Faultf(p.Path, "%s", p.Message)
	}
}

func (c *Config) checkStaticHop(at string, h *StaticHop, ports portIndex) {
	f := c.file
	if h.Weight == 0 && f.Has(at+".weight") {
		f.Faultf(at+".weight", "must be at least 1")
	}
	h.Weight = cmp.Or(h.Weight, 1)
	if !c.checkUnicast(at+".address", h.Address) {
		return
	}
	if c.Host != nil && h.Port != nil && h.Address.Is6() && h.Address.IsLinkLocalUnicast() {
		h.Address = h.Address.WithZone(hostif.Name(*h.Port))
	}
	port, found := ports.portOf(h.Address)
	if n := c.neighbor(h.Address); n != nil && n.Port != nil {
		port, found = *n.Port, true
	} else if i := slices.IndexFunc(c.Ports, func(p Port) bool { return p.Carries(h.Address) }); !found && i >= 0 {
		port, found = c.Ports[i].ID, true
	}
	switch _, own := ports.own[h.Address]; {
	case own:
		f.Faultf(at+".address", "%s is this switch's own address", h.Address)
	case h.Port != nil && ports.ids[*h.Port] == "":
		f.Faultf(at+".port", "there is no port %d", *h.Port)
	case !found && h.Address.IsLinkLocalUnicast():
		f.Faultf(at+".address", `%s is link-local, so it needs "port" and "host-interfaces", or a place under "neighbors"`, h.Address)
	case !found:
		f.Faultf(at+".address", "%s is in no port's subnet, and is not under \"neighbors\"", h.Address)
	case h.Port != nil && *h.Port != port:
		f.Faultf(at+".port", "%s is on port %d", h.Address, port)
	case h.BFD.On():
		c.placeBFD(at, h, c.Ports.Find(port))
	}
}

func (c *Config) placeBFD(at string, h *StaticHop, port Port) {
	i := slices.IndexFunc(port.Addresses, func(own netip.Prefix) bool { return own.Contains(h.Address.WithZone("")) })
	if i < 0 {
		c.file.Faultf(at+".bfd", "needs an address on port %s in the subnet of %s, to send from", port.Label(), h.Address)
		return
	}
	h.Local = port.Addresses[i].Addr().WithZone(h.Address.Zone())
}

func (c *Config) neighbor(a netip.Addr) *Neighbor {
	if i := slices.IndexFunc(c.Neighbors, func(n Neighbor) bool { return n.Address == a }); i >= 0 {
		return &c.Neighbors[i]
	}
	return nil
}

func (c *Config) warnOfStatic() (warnings []string) {
	for i, r := range c.Static {
		var unknown []string
		for _, h := range r.NextHops {
			if c.Host == nil && c.neighbor(h.Address) == nil {
				unknown = append(unknown, h.Address.String())
			}
		}
		if unknown != nil {
			warnings = append(warnings, fmt.Sprintf(`static[%d]: %s will not be used, for want of a MAC; add it under "neighbors", or turn on "host-interfaces"`, i, strings.Join(unknown, ", ")))
		}
	}
	return warnings
}

// StaticRoutes returns them for the route manager.
func (c *Config) StaticRoutes() (routes []routing.Static) {
	for _, r := range c.Static {
		route := routing.Static{Prefix: r.Prefix, Distance: r.Distance}
		for _, h := range r.NextHops {
			route.Hops = append(route.Hops, routing.StaticHop{Hop: rib.Hop{Address: h.Address, Weight: uint64(h.Weight)}, BFD: h.BFD.On()})
		}
		routes = append(routes, route)
	}
	return routes
}
