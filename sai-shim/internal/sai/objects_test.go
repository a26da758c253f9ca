package sai_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

func TestNeighborsComeAndGo(t *testing.T) {
	n := newNotes(t)
	r := newRig(t, n, 2, sai.Config{})
	g := r.group()
	r.route("10.1.0.0/16", r.hops[1].ID)
	r.route("10.2.0.0/16", g.ID)
	n.want("10.2.0.0/16", "drop")
	r.member(g, r.hops[1], 1)
	r.member(g, r.hops[2], 3)
	check := func(lone, grouped, host string) {
		t.Helper()
		n.want("10.1.0.0/16", lone)
		n.want("10.2.0.0/16", grouped)
		n.want("10.0.1.2/32", host)
	}
	check("1:1*1", "1:1*1 2:2*3", "1:1*1")
	r.must(sai.Set, r.neighbors[1], mac(7))
	check("1:7*1", "1:7*1 2:2*3", "1:7*1")
	r.must(sai.Remove, r.neighbors[1])
	check("cpu", "2:2*3", "none")
	r.must(sai.Remove, r.neighbors[2])
	check("cpu", "cpu", "none")
	r.must(sai.Set, r.interfaces[1], sai.With(sai.InterfaceMissAction, sai.Drop))
	check("drop", "cpu", "none")
	r.create(r.neighbors[1], mac(8), sai.With(sai.NeighborNoHostRoute, 1))
	check("1:8*1", "1:8*1", "none")
	r.must(sai.Set, r.neighbors[1], sai.With(sai.NeighborNoHostRoute, 0))
	r.must(sai.Set, r.neighbors[1], sai.With(sai.NeighborAction, sai.Trap))
	check("cpu", "cpu", "cpu")
}

func TestRouteActions(t *testing.T) {
	n := newNotes(t)
	r := newRig(t, n, 2, sai.Config{})
	route := r.create(r.routeKey("10.1.2.3/16"))
	for _, step := range []struct {
		set  sai.Attribute
		want string
	}{
		{sai.With(sai.RouteAction, sai.Forward), "drop"},
		{sai.With(sai.RouteNextHop, r.interfaces[1].ID), "cpu"},
		{sai.With(sai.RouteNextHop, r.hops[2].ID), "2:2*1"},
		{sai.With(sai.RouteAction, sai.Drop), "drop"},
		{sai.With(sai.RouteAction, sai.Trap), "cpu"},
		{sai.With(sai.RouteAction, sai.Forward), "2:2*1"},
		{sai.With(sai.RouteNextHop, r.CPUPort()), "cpu"},
		{sai.With(sai.RouteNextHop, 0), "drop"},
	} {
		r.must(sai.Set, route, step.set)
		n.want("10.1.0.0/16", step.want)
	}

	over := r.route("10.0.1.2/32", r.hops[2].ID)
	n.want("10.0.1.2/32", "2:2*1")
	r.must(sai.Remove, over)
	n.want("10.0.1.2/32", "1:1*1")
	r.create(sai.Key{Type: sai.TypeNeighbor, ID: r.interfaces[1].ID, Prefix: netip.MustParsePrefix("fe80::1/128")}, mac(9))
	n.want("fe80::1/128", "none")
}

func TestPortThatIsDownNeitherSendsNorAdmits(t *testing.T) {
	n := newNotes(t)
	r := newRig(t, n, 2, sai.Config{})
	r.must(sai.Set, sai.Key{Type: sai.TypeSwitch, ID: r.ID()}, sai.Attribute{ID: sai.SwitchMAC, Value: sai.Value{MAC: fib.MAC{2, 9}}})
	r.must(sai.Set, r.ports[1], sai.With(sai.PortAdminUp, 0))
	n.want("10.0.1.2/32", "drop")
	if want := []fib.Interface{{Port: 2, MAC: fib.MAC{2, 9}}}; !slices.Equal(n.interfaces, want) {
		t.Errorf("the interfaces are %v, want %v", n.interfaces, want)
	}
}

func TestInSegments(t *testing.T) {
	n := newNotes(t)
	n.sizes[fib.LocalLabels] = 1
	r := newRig(t, n, 2, sai.Config{})
	labelled := func(use sai.Choice, label uint64) sai.Key {
		return r.create(sai.Key{Type: sai.TypeNextHop}, r.hopAttrs(1, sai.MPLS, list(sai.NextHopLabels, label), sai.With(sai.NextHopLabelUse, use))...)
	}
	swap, push, mixed := labelled(sai.Swap, 200), labelled(sai.Push, 300), r.group()
	r.member(mixed, swap, 2)
	r.member(mixed, r.hops[2], 1)
	entry := r.create(sai.Key{Type: sai.TypeInSegment, Label: 100})
	for _, step := range []struct {
		pops         int
		via          sai.Key
		transit, end string
	}{
		{0, swap, "1:1+200*1", "none"},
		{1, swap, "1:1+200*1", "none"},
		{0, push, "1:1+300*1 as 100", "none"},
		{1, push, "1:1+300*1", "none"},
		{0, labelled(sai.Swap, 3), "1:1*1", "none"},
		{1, r.interfaces[1], "none", "cpu"},
		{0, r.interfaces[1], "drop", "none"},
		{0, mixed, "1:1+200*2", "none"},
		{1, mixed, "1:1+200*2 2:2*1", "none"},
	} {
		r.must(sai.Set, entry, sai.With(sai.InSegmentPops, step.pops))
		r.must(sai.Set, entry, sai.With(sai.InSegmentNextHop, step.via.ID))
		transit, end := n.spell(fib.Key{Use: fib.Transit, Label: 100}), n.spell(fib.Key{Use: fib.End, Label: 100})
		if transit != step.transit || end != step.end {
			t.Errorf("%+v gives %q and %q", step, transit, end)
		}
	}
	ends := sai.With(sai.InSegmentNextHop, r.interfaces[1].ID)
	other := r.create(sai.Key{Type: sai.TypeInSegment, Label: 101}, sai.With(sai.InSegmentPops, 1), ends)
	r.refuses(sai.TableFull, sai.Set, entry, ends)
	r.must(sai.Remove, other)
	r.must(sai.Set, entry, ends)
}

func TestReferencesKeepObjectsInUse(t *testing.T) {
	n := newNotes(t)
	r := newRig(t, n, 1, sai.Config{})
	g := r.group()
	member := r.member(g, r.hops[1], 1)
	order := []sai.Key{r.route("10.1.0.0/16", g.ID), member, g, r.hops[1], r.neighbors[1], r.interfaces[1], r.ports[1]}
	// Each is held until the one at this place in the order has gone.
	heldBy := map[sai.Key]int{g: 1, r.hops[1]: 1, r.interfaces[1]: 4, r.ports[1]: 5}
	for i, next := range order {
		for k, holder := range heldBy {
			if holder >= i {
				r.refuses(sai.InUse, sai.Remove, k)
			}
		}
		r.must(sai.Remove, next)
		r.refuses(sai.NotFound, sai.Remove, next)
	}
	if len(n.routes)+len(n.interfaces) > 0 {
		t.Errorf("%v and %v are left", n.routes, n.interfaces)
	}
	r.refuses(sai.InUse, sai.Remove, sai.Key{Type: sai.TypeRouter, ID: r.Router()})
}

func TestFaults(t *testing.T) {
	r := newRig(t, newNotes(t), 1, sai.Config{})
	g, hop, rif := r.group(), sai.Key{Type: sai.TypeNextHop}, sai.Key{Type: sai.TypeInterface}
	onPort := []sai.Attribute{sai.With(sai.InterfaceRouter, r.Router()), sai.With(sai.InterfaceType, sai.OnPort), sai.With(sai.InterfacePort, r.ports[1].ID)}
	one := func(a sai.Attribute) []sai.Attribute { return []sai.Attribute{a} }
	for name, tc := range map[string]struct {
		op    sai.Op
		key   sai.Key
		attrs []sai.Attribute
		code  sai.Code
		index int
	}{
		"another virtual router":    {sai.Create, sai.Key{Type: sai.TypeRouter}, nil, sai.NotSupported, 0},
		"a route in another":        {sai.Create, sai.Key{Type: sai.TypeRoute, ID: 7, Prefix: netip.MustParsePrefix("::/0")}, nil, sai.InvalidParameter, 0},
		"a route to a front port":   {sai.Create, r.routeKey("::/0"), one(sai.With(sai.RouteNextHop, r.ports[1].ID)), sai.InvalidValue, 0},
		"an interface with no port": {sai.Create, rif, onPort[:2], sai.MandatoryMissing, 0},
		"two interfaces on a port":  {sai.Create, rif, onPort, sai.AlreadyExists, 0},
		"two ports on a lane":       {sai.Create, sai.Key{Type: sai.TypePort}, one(list(sai.PortLanes, 1)), sai.AlreadyExists, 0},
		"a lane beyond the ports":   {sai.Create, sai.Key{Type: sai.TypePort}, one(list(sai.PortLanes, 510)), sai.InvalidValue, 0},
		"a neighbour twice":         {sai.Create, r.neighbors[1], one(mac(1)), sai.AlreadyExists, 0},
		"MPLS with no labels":       {sai.Create, hop, r.hopAttrs(1, sai.MPLS), sai.MandatoryMissing, 0},
		"IP with labels":            {sai.Create, hop, r.hopAttrs(1, sai.IP, list(sai.NextHopLabels, 20)), sai.InvalidAttribute, 3},
		"two labels":                {sai.Create, hop, r.hopAttrs(1, sai.MPLS, list(sai.NextHopLabels, 20, 21)), sai.AttrNotSupported, 3},
		"a label of 21 bits":        {sai.Create, hop, r.hopAttrs(1, sai.MPLS, list(sai.NextHopLabels, 1<<20)), sai.InvalidValue, 3},
		"a reserved label":          {sai.Create, sai.Key{Type: sai.TypeInSegment, Label: 3}, nil, sai.InvalidParameter, 0},
		"a weight of 0":             {sai.Create, memberKey, memberOf(g, r.hops[1], 0), sai.InvalidValue, 2},
		"a group in a group":        {sai.Create, memberKey, memberOf(g, g, 1), sai.InvalidValue, 1},
		"setting what is fixed":     {sai.Set, g, one(sai.With(sai.GroupType, sai.ECMP)), sai.InvalidAttribute, 0},
		"turning off IPv6":          {sai.Set, r.interfaces[1], one(sai.With(sai.InterfaceIPv6, 0)), sai.AttrNotSupported, 0},
		"a list with no room":       {sai.Get, r.ports[1], one(sai.With(sai.PortLanes, 0)), sai.BufferOverflow, 0},
	} {
		if f := r.try(tc.op, tc.key, tc.attrs...).Fault; f == nil || f.Code != tc.code || f.Index != tc.index {
			t.Errorf("%s gives %+v, want code %d at %d", name, f, tc.code, tc.index)
		}
	}
}

func TestStrictRefusesAsAChipWould(t *testing.T) {
	n := newNotes(t)
	n.sizes[fib.Groups], n.sizes[fib.Members] = 2, 6
	r := newRig(t, n, 2, sai.Config{Strict: true, GroupSize: 4})
	first, second := r.group(), r.group()
	r.refuses(sai.TableFull, sai.Create, groupKey, sai.With(sai.GroupType, sai.ECMP))
	r.wantAvailable(sai.TypeGroup, 0)
	r.route("10.1.0.0/16", first.ID)
	heavy := r.member(first, r.hops[1], 3)
	r.refuses(sai.TableFull, sai.Create, memberKey, memberOf(first, r.hops[2], 2)...)
	r.refuses(sai.TableFull, sai.Set, heavy, sai.With(sai.MemberWeight, 5))
	r.refuses(sai.TableFull, sai.Create, memberKey, memberOf(second, r.hops[2], 4)...)

	// The refusals took no room, changed no route and left no reference.
	r.wantAvailable(sai.TypeMember, 3)
	n.want("10.1.0.0/16", "1:1*3")
	r.must(sai.Remove, r.hops[2])
	r.must(sai.Remove, second)
	r.wantAvailable(sai.TypeGroup, 1)
	r.must(sai.Set, heavy, sai.With(sai.MemberWeight, 1))
	r.wantAvailable(sai.TypeMember, 5)
}

func TestAvailableIsHowManyCreatesSucceed(t *testing.T) {
	for _, typ := range []sai.Type{sai.TypeRoute, sai.TypeNeighbor, sai.TypeNextHop, sai.TypeInSegment, sai.TypeGroup, sai.TypeMember} {
		n := newNotes(t)
		n.sizes = map[fib.ResourceName]int{fib.IPv4Routes: 9, fib.NextHops: 7, fib.Labels: 5, fib.Groups: 4, fib.Members: 3}
		r := newRig(t, n, 2, sai.Config{Strict: true, GroupSize: 64})
		g := r.group()
		room, _ := r.Available(typ, sai.Unsupported)
		for i := 0; i <= room; i++ {
			k, attrs := sai.Key{Type: typ}, map[sai.Type][]sai.Attribute{
				sai.TypeNeighbor: {mac(i)}, sai.TypeNextHop: r.hopAttrs(1, sai.IP), sai.TypeGroup: {sai.With(sai.GroupType, sai.ECMP)}, sai.TypeMember: memberOf(g, r.hops[1], 1),
			}[typ]
			if !typ.HasID() {
				k.ID, k.Prefix, k.Label = r.Router(), netip.PrefixFrom(address(10+i), 32), fib.Label(100+i)
			}
			if typ == sai.TypeNeighbor {
				k.ID = r.interfaces[1].ID
			}
			if r.wantAvailable(typ, room-i); i < room {
				r.create(k, attrs...)
			} else {
				r.refuses(sai.TableFull, sai.Create, k, attrs...)
			}
		}
		if room < 3 {
			t.Errorf("there was room for only %d of %v", room, typ)
		}
	}
}
