package p4map

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/problem"
)

// Program is a mapping with the ids of a P4Info.
type Program struct {
	// Routes has IPv4 and IPv6, and nil for one that the program lacks.
	Routes [2]*Routes
	// Groups is nil where a route has one next hop.
	Groups *Groups
	// NextHops are written for each next hop, Ports for each interface, and Traps for each of the
	// switch's own addresses. Fixed are written once.
	NextHops, Ports, Traps, Fixed []Rule
	In, Out                       *Header
	CPUPort                       fib.Port
}

// Routes is a table of them.
type Routes struct {
	Key
	// Indirect says that its entries point at the members and groups of a selector.
	Indirect bool
	// Any but Drop may be nil.
	NextHop, Group, Drop, CPU *Call
}

// Groups is an action selector.
type Groups struct {
	Selector *p4rt.ActionProfile
	// Key is nil where the routes point at the selector themselves.
	Key    *Key
	Member *Call
	Form   fib.GroupForm
}

var hopVars = []Var{NextHop, Port, MAC, RouterMAC}

// Bind fails with the place of each name that the P4Info lacks, and those that it has.
func (f *File) Bind(info *p4rt.P4Info) (*Program, error) {
	b := binder{p4rt.NewCatalog(info), f.places.Clone()}
	p := &Program{CPUPort: fib.Port(f.CPUPort), In: b.header("packet-in", "packet_in", f.PacketIn), Out: b.header("packet-out", "packet_out", f.PacketOut)}
	if f.CPUPort > DefaultCPUPort {
		b.Faultf("cpu-port", "must be at most %d", DefaultCPUPort)
	}
	if f.IPv4 == nil && f.IPv6 == nil {
		b.Faultf("", `it needs "ipv4" or "ipv6"`)
	}
	p.Groups = b.groups(f)
	p.Routes = [2]*Routes{b.routes("ipv4", f.IPv4, 32), b.routes("ipv6", f.IPv6, 128)}
	p.NextHops, p.Ports = b.rules("next-hops", f.NextHops, hopVars...), b.rules("ports", f.Ports, Port, RouterMAC)
	p.Fixed = b.rules("entries", f.Entries)
	for _, r := range b.rules("punts", f.Punts, Address) {
		if r.Key.Has(Address) {
			p.Traps = append(p.Traps, r)
		} else {
			p.Fixed = append(p.Fixed, r)
		}
	}
	if err := b.Err(); err != nil {
		return nil, err
	}
	for i, at := range []string{"ipv4", "ipv6"} {
		if p.Routes[i] != nil {
			b.checkWays(at, p, p.Routes[i], b.Tables[[]*RouteKeys{f.IPv4, f.IPv6}[i].Table])
		}
	}
	return p, b.Err()
}

func (b binder) rules(at string, all []RuleKeys, allowed ...Var) (rules []Rule) {
	for i, keys := range all {
		at := problem.Item(at, i)
		t := b.table(at, keys.Table)
		if t.GetImplementationId() != 0 {
			b.Faultf(at+".table", "%s has an action profile, which only routes and groups may have", keys.Table)
		}
		rules = append(rules, Rule{b.key(at, t, keys.Match, keys.Priority, allowed...), *b.call(at, t, &keys.CallKeys, allowed...)})
	}
	return rules
}

func (b binder) routes(at string, keys *RouteKeys, bits int) *Routes {
	if keys == nil {
		return nil
	}
	t := b.table(at, keys.Table)
	r := &Routes{
		Key: b.key(at, t, keys.Match, 0, Prefix), Indirect: t.GetImplementationId() != 0,
		NextHop: b.call(at+".next-hop", t, keys.NextHop, hopVars...), Group: b.call(at+".group", t, keys.Group, Group),
		Drop: b.call(at+".drop", t, &keys.Drop), CPU: b.call(at+".cpu", t, keys.CPU),
	}
	i := slices.IndexFunc(r.terms, func(t term) bool { return t.of == Prefix && t.kind == p4rt.MatchField_LPM && t.bits == bits })
	if i >= 0 {
		r.PrefixField = r.terms[i].id
		r.terms = slices.Delete(r.terms, i, i+1)
	}
	if t != nil && (i < 0 || r.Has(Prefix)) {
		b.Faultf(at+".match", "one lpm field of %d bits must be %s", bits, Prefix)
	}
	return r
}

func (b binder) groups(f *File) *Groups {
	keys := f.Groups
	if keys == nil {
		return nil
	}
	g, t := &Groups{}, b.Tables[keys.Table]
	if keys.Table != "" {
		g.Key = new(b.key("groups", b.table("groups", keys.Table), keys.Match, 0, Group))
		if t != nil && !g.Key.Has(Group) {
			b.Faultf("groups.match", "one field must be %s", Group)
		}
	} else if routes := cmp.Or(f.IPv4, f.IPv6); routes != nil {
		t = b.Tables[routes.Table]
	}
	g.Member = b.call("groups.member", t, &keys.Member, hopVars...)
	for _, profile := range b.Info.GetActionProfiles() {
		if profile.GetPreamble().GetId() == t.GetImplementationId() && profile.GetWithSelector() {
			g.Selector = profile
		}
	}
	if t != nil && g.Selector == nil {
		b.Faultf("groups", "the table %s has no action selector", ShortName(t.GetPreamble()))
	}
	forms := map[string]fib.GroupForm{"": fib.Weighted, "weighted": fib.Weighted, "replicated": fib.Replicated, "one-shot": fib.OneShot}
	var known bool
	if g.Form, known = forms[keys.Form]; !known {
		b.Faultf("groups.form", "%q is not weighted, replicated or one-shot", keys.Form)
	} else if g.Form == fib.OneShot && keys.Table == "" {
		b.Faultf("groups.form", "one-shot sets need a table of groups; in the routes' own, each route would take a group")
	}
	return g
}

// checkWays makes sure that a route can lead to one next hop and to a group, and that a restart can tell where.
func (b binder) checkWays(at string, p *Program, r *Routes, t *p4rt.Table) {
	g := p.Groups
	switch {
	case r.Indirect && (g == nil || g.Key != nil || g.Selector.GetPreamble().GetId() != t.GetImplementationId()):
		b.Faultf(at, `its table has an action profile, so "groups" must be that selector, with no "table"`)
	case r.Indirect && (r.NextHop != nil || r.Group != nil):
		b.Faultf(at, `its table has a selector, so its actions come from "groups.member"; leave out "next-hop" and "group"`)
	case !r.Indirect && g != nil && (g.Key == nil || r.Group == nil || !r.Group.Has(Group)):
		b.Faultf(at, `to reach the groups it needs "group", with a parameter that is %s, and "groups.table"`, Group)
	case g == nil && (r.NextHop == nil || r.Group != nil):
		b.Faultf(at, `without "groups" it needs "next-hop", and has no "group"`)
	default:
		if r.NextHop != nil {
			b.checkReach(at+".next-hop", p, r.NextHop)
		}
		if g != nil {
			b.checkReach("groups.member", p, g.Member)
		}
	}
}

// checkReach follows an action through the entries of next hops.
func (b binder) checkReach(at string, p *Program, c *Call) {
	var known Values
	learn := func(ts terms) {
		for _, t := range ts {
			known[t.of] = "known"
		}
	}
	learn(c.terms)
	for range p.NextHops {
		for _, r := range p.NextHops {
			if _, found := r.Key.Only(known); found {
				learn(r.Call.terms)
			}
		}
	}
	for _, v := range []Var{Port, MAC} {
		if known[v] == "" {
			b.Faultf(at, `nothing here gives the packet its %s, nor does an entry of "next-hops" that this leads to`, v)
		}
	}
}

// Profile says what the program can do.
func (p *Program) Profile() fib.Profile {
	profile := fib.Profile{Name: "mapped", Platform: fib.Mapped, Edits: fib.AddOrRemove}
	lacks := func(part fib.Part, lacking bool) {
		if lacking {
			profile.Lacks |= part
		}
	}
	lacks(fib.PartIPv4, p.Routes[0] == nil)
	lacks(fib.PartIPv6, p.Routes[1] == nil)
	lacks(fib.PartGroups, p.Groups == nil)
	lacks(fib.PartBuckets, p.Groups == nil || !p.Groups.Member.Has(NextHop))
	lacks(fib.PartCPU, p.In == nil || p.Out == nil || !p.Delivers(0) || !p.Delivers(1))
	if p.Groups != nil {
		if profile.Form = p.Groups.Form; profile.Form == fib.OneShot {
			profile.Edits = fib.NoEdits
		}
	}
	return profile
}

// Delivers says that packets for the switch's own addresses reach the CPU, in a family of Routes that it has.
func (p *Program) Delivers(family int) bool {
	r := p.Routes[family]
	return r == nil || r.CPU != nil || slices.ContainsFunc(p.Traps, func(t Rule) bool { return t.Key.Bits(Address) == []int{32, 128}[family] })
}
