package routes

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

var doc = netip.MustParsePrefix("198.51.100.0/24")

func TestSelection(t *testing.T) {
	route := func(change func(*Route), path ...attr.ASN) Route {
		r := Route{LocalPref: 100, Type: Public, ASPath: attr.Sequence(path...)}
		change(&r)
		return r
	}
	plain := func(*Route) {}
	usual := Selection{ByPeerType: true, Multipath: AnyAS}
	for name, c := range map[string]struct {
		selection Selection
		routes    []Route
		// used is the indexes of the routes that share the traffic.
		used []int
	}{
		"local preference":  {usual, []Route{route(plain, 1), route(func(r *Route) { r.LocalPref = 200 }, 2, 3)}, []int{1}},
		"path length":       {usual, []Route{route(func(r *Route) { r.Type = Private }, 1, 2), route(plain, 3)}, []int{1}},
		"origin":            {usual, []Route{route(func(r *Route) { r.Origin = attr.Incomplete }, 1), route(plain, 2)}, []int{1}},
		"peer type":         {usual, []Route{route(plain, 1), route(func(r *Route) { r.Type = Private }, 2)}, []int{1}},
		"no peer type":      {Selection{}, []Route{route(plain, 1), route(func(r *Route) { r.Type = Private }, 2)}, []int{0, 1}},
		"MED within one AS": {usual, []Route{route(func(r *Route) { r.MED = 5 }, 1), route(plain, 1), route(func(r *Route) { r.MED = 9 }, 2)}, []int{1, 2}},
		"shutting down":     {usual, []Route{route(func(r *Route) { r.Leaving, r.LocalPref = true, 900 }, 1), route(plain, 2, 3)}, []int{1}},
		"internal":          {usual, []Route{route(func(r *Route) { r.Internal, r.LocalPref = true, 900 }), route(plain, 2)}, []int{1}},
		"same AS":           {Selection{Multipath: SameAS}, []Route{route(plain, 1), route(plain, 2), route(plain, 1)}, []int{0, 2}},
		"one for a router": {Selection{Multipath: Off}, []Route{
			route(func(r *Route) { r.PeerID = 9 }, 1), route(plain, 1), route(func(r *Route) { r.Router = 1 }, 1),
		}, []int{1, 2}},
	} {
		table := Table{Selection: c.selection}
		for i, r := range c.routes {
			r.Interface = i
			table.Put(doc, Source(i), 0, r)
		}
		choices, _ := table.Choose(doc)
		var used []int
		for _, r := range choices.Preferred() {
			used = append(used, r.Interface)
		}
		if slices.Sort(used); !slices.Equal(used, c.used) || len(choices.Routes) != len(c.routes) {
			t.Errorf("%s: %v of %d routes are used, want %v", name, used, len(choices.Routes), c.used)
		}
	}
}

func TestTwoRouteServersGiveOneExit(t *testing.T) {
	var table Table
	table.Put(doc, 1, 0, Route{PeerID: 1})
	table.Put(doc, 2, 0, Route{PeerID: 2})
	if choices, _ := table.Choose(doc); len(choices.Routes) != 1 {
		t.Errorf("the choices are %v", choices.Routes)
	}
	if table.Drop(1); !table.Offers(doc, Exit{}) {
		t.Error("the exit went with one of its two sources")
	}
	if table.Drop(2); table.Offers(doc, Exit{}) {
		t.Error("the exit outlives its sources")
	}
	if table.Sweep(); table.Prefixes()+len(table.routes) != 0 {
		t.Error("the sweep left the prefix")
	}
}

func TestCellIsTheShortestWithOneMatch(t *testing.T) {
	at := func(last byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, last}) }
	property.Check(t, func(t *rapid.T) {
		var table Table
		table.Put(doc, 0, 0, Route{})
		for range rapid.IntRange(0, 6).Draw(t, "routes") {
			table.Put(netip.PrefixFrom(at(rapid.Byte().Draw(t, "at")), rapid.IntRange(25, 32).Draw(t, "bits")).Masked(), 0, 0, Route{})
		}
		address := at(rapid.Byte().Draw(t, "address"))
		match, _ := table.Match(netip.PrefixFrom(address, 32))
		want := match
		for last := range 256 {
			for other, _ := table.Match(netip.PrefixFrom(at(byte(last)), 32)); other != match && want.Contains(at(byte(last))); {
				want = netip.PrefixFrom(address, want.Bits()+1).Masked()
			}
		}
		if got, _ := table.Cell(address); got != want {
			t.Fatalf("the cell of %s is %s, want %s", address, got, want)
		}
	})
}
