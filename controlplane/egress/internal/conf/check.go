package conf

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

type checker struct {
	*Config
	file *yamlfile.File
}

func (c checker) want(ok bool, path, format string, args ...any) {
	if !ok {
		c.file.Faultf(path, format, args...)
	}
}

func (c checker) within(path string, d, least, most time.Duration) {
	c.want(d >= least && d <= most, path, "it is %v, and must be from %v to %v", d, least, most)
}

func (c checker) address(path, address string) {
	_, _, err := net.SplitHostPort(address)
	c.want(err == nil || address == "", path, "%q is not a host and port such as 127.0.0.1:9339", address)
}

func (c checker) threshold(path string, t float64) {
	c.want(t > 0 && t <= 1, path, "it is %v, and must be a fraction above 0 and at most 1, such as 0.95", t)
}

func (c *Config) check(file *yamlfile.File) {
	k := checker{c, file}
	k.want(c.ASN != 0, "asn", "0 is not an ASN")
	k.want(c.RouterID.Is4() && !c.RouterID.IsUnspecified(), "router-id", "it must be an IPv4 address other than 0.0.0.0")
	k.want(c.Listen.BMP != "", "listen.bmp", "it cannot be off: the routes come from there")
	k.want(c.Listen.SFlow+c.Listen.IPFIX != "", "listen", "sflow and ipfix cannot both be off: the traffic comes from there")
	for key, address := range map[string]string{"bmp": c.Listen.BMP, "sflow": c.Listen.SFlow, "ipfix": c.Listen.IPFIX, "http": c.Listen.HTTP} {
		k.address("listen."+key, address)
	}
	k.timers()
	k.threshold("threshold", c.Threshold)
	k.want(c.Margin >= 0 && c.Margin <= 0.25, "margin", "it is %v, and must be a fraction from 0 to 0.25", c.Margin)
	k.want(c.SplitAbove > 0, "split-above", "it must be above 0")
	k.want(c.MaxOverrides > 0, "max-overrides", "it must be at least 1; to inject nothing, set shadow")
	k.want(slices.Contains([]routes.Multipath{routes.AnyAS, routes.SameAS, routes.Off}, c.Selection.Multipath),
		"selection.multipath", "it is %q; use any-as, same-as or off", c.Selection.Multipath)
	k.tables()
	k.want(slices.ContainsFunc(c.Routers, func(r Router) bool { return len(r.Interfaces) > 0 }), "routers", "no router has interfaces")
	for i := range c.Routers {
		k.router(i)
	}
}

func (c checker) timers() {
	const day = 24 * time.Hour
	if c.within("cycle", c.Cycle, 50*time.Millisecond, 10*time.Minute); c.file.Err() != nil && c.file.Has("cycle") {
		return // the others follow from it
	}
	c.within("window", c.Window, 50*time.Millisecond, time.Hour)
	c.within("poll", c.Poll, 10*time.Millisecond, time.Hour)
	c.within("stale-after", c.StaleAfter, c.Poll, day)
	c.within("hold", c.Hold, 0, day)
	c.within("alarm-after", c.AlarmAfter, 0, day)
}

func (c checker) tables() {
	var seen []egressspec.DSCP
	marks := func(path string, list []egressspec.DSCP) {
		for i, d := range list {
			c.want(d > 0 && d <= egressspec.MaxDSCP, problem.Item(path, i), "%d is not a DSCP from 1 to %d", d, egressspec.MaxDSCP)
			c.want(!slices.Contains(seen, d), problem.Item(path, i), "DSCP %d has a use already", d)
			seen = append(seen, d)
		}
	}
	marks("priority-dscp", c.PriorityDSCP)
	marks("alternates.dscp", c.Alternates.DSCP)
	c.want(c.Alternates.MaxPrefixes > 0, "alternates.max-prefixes", "it must be at least 1")
	c.want(c.Alternates.ActiveFor > 0, "alternates.active-for", "it must be above 0")
	most := c.Alternates.MaxPrefixes*len(c.Alternates.DSCP) + c.MaxOverrides*len(c.PriorityDSCP)
	c.want(most <= egressspec.MaxRoutes, "alternates.max-prefixes", "with max-overrides it could take %d DSCP routes, and a switch takes %d", most, egressspec.MaxRoutes)
	c.want(c.FirstLabel >= egressspec.FirstLabel && c.FirstLabel <= fib.MaxLabel-Labels, "first-label", "it must be from %d to %d", egressspec.FirstLabel, fib.MaxLabel-Labels)

	p := c.Performance
	c.want(!p.Enabled || len(c.Alternates.DSCP) > 0, "performance.enabled", "it needs alternates.dscp, or no other path is measured")
	c.want(p.Window > 0, "performance.window", "it must be above 0")
	c.want(p.Flows >= 1 && p.Flows <= 128, "performance.min-flows", "it must be from 1 to 128")
	c.want(p.Gain > 0, "performance.gain", "it must be above 0")
	c.want(p.Keep < p.Gain || p.Gain <= 0, "performance.keep", "it must be below the gain of %v, or paths would flap", p.Gain)
	c.want(p.Dwell >= 0, "performance.dwell", "it cannot be negative")
	c.want(p.Loss >= 0 && p.Loss < 1, "performance.loss", "it must be a fraction such as 0.005")
}

func (c checker) router(i int) {
	r, at := &c.Routers[i], problem.Item("routers", i)
	c.want(r.Name != "", at+".name", "it is empty")
	c.want(!slices.ContainsFunc(c.Routers[:i], func(o Router) bool { return o.Name == r.Name }), at+".name", "another router is called %q", r.Name)
	c.want(!slices.ContainsFunc(c.Routers[:i], func(o Router) bool { return o.Address == r.Address && o.Port == r.Port }), at+".address", "another router has this address and port")
	c.want(r.BMPPolicy == "post" || r.BMPPolicy == "pre", at+".bmp-policy", "it is %q; use post or pre", r.BMPPolicy)
	c.want(*r.WeightedGroups >= 0, at+".weighted-groups", "it cannot be negative")
	c.within(at+".hold-time", r.HoldTime, 3*time.Second, time.Hour)
	c.address(at+".api", r.API)
	if r.SNMP != nil {
		err := r.SNMP.Check()
		c.want(err == nil, at+".snmp", "%v", err)
		c.want(r.API == "", at+".snmp", "a router with an api is asked there; leave snmp out")
	}
	var others []string
	for _, o := range c.Routers {
		if o.Name == r.Name || len(o.Interfaces) == 0 {
			continue
		}
		others = append(others, o.Name)
		c.want(!c.UsesTables() || r.API == "" || len(r.Toward[o.Name]) > 0, at+".toward", "the DSCP tables need a neighbour toward %q", o.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Toward)) {
		c.want(slices.Contains(others, name), at+".toward."+name, "%q is not another router with interfaces", name)
	}
	c.want(!c.UsesTables() || r.API != "" || len(r.Interfaces) == 0, at, "priority-dscp and alternates need the DSCP tables of our pipeline, and this router has no api")
	for j := range r.Interfaces {
		c.iface(r, j, problem.Item(at+".interfaces", j))
	}
}

func (c checker) iface(r *Router, j int, at string) {
	f, earlier := &r.Interfaces[j], r.Interfaces[:j]
	c.want(f.Name != "", at+".name", "it is empty")
	c.want(len(f.NextHops) > 0, at+".next-hops", "it is empty")
	c.want(f.Capacity > 0 || r.API != "" || r.SNMP != nil, at, "give it a capacity, or the router snmp or an api")
	c.want(r.SNMP == nil || f.IfIndex != 0, at, "give it the ifindex that snmp is to ask for")
	c.want(f.LocalPref < c.LocalPref, at+".local-pref", "it is %d, so overrides with %d would not win", f.LocalPref, c.LocalPref)
	if c.file.Has(at + ".threshold") {
		c.threshold(at+".threshold", f.Threshold)
	}
	for _, o := range earlier {
		c.want(o.Name != f.Name, at+".name", "another interface of the router is called %q", f.Name)
		c.want(f.IfIndex == 0 || o.IfIndex != f.IfIndex, at+".ifindex", "%q has it too", o.Name)
		for k, mine := range f.NextHops {
			c.want(!slices.ContainsFunc(o.NextHops, func(theirs Range) bool { return netip.Prefix(theirs).Overlaps(netip.Prefix(mine)) }),
				problem.Item(at+".next-hops", k), "it overlaps those of %q", o.Name)
		}
	}
	c.want(r.API != "" || (f.IfIndex == 0) == (r.Interfaces[0].IfIndex == 0), at+".ifindex", "give it for all of a router's interfaces, or for none")
	for k, l := range f.Limits {
		path := fmt.Sprintf("%s.limits[%d].next-hop", at, k)
		c.want(f.Has(l.NextHop), path, "%s is not among the interface's next-hops", l.NextHop)
		c.want(!slices.ContainsFunc(f.Limits[:k], func(o Limit) bool { return o.NextHop == l.NextHop }), path, "%s has a limit already", l.NextHop)
	}
}
