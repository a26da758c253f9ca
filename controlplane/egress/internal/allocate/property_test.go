package allocate

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

type announced struct {
	prefix netip.Prefix
	route  routes.Route
}

func tableOf(all []announced) *routes.Table {
	table := &routes.Table{Selection: routes.Selection{ByPeerType: true}}
	for i, a := range all {
		table.Put(a.prefix, routes.Source(i), 0, a.route)
	}
	return table
}

func hopOf(iface, n int) netip.Addr { return netip.AddrFrom4([4]byte{203, 0, 113, byte(4*iface + n)}) }

// drawSite has nested prefixes, multipath, limits and weights, unless it is to be simple.
func drawSite(t *rapid.T, simple bool) (in Input, all []announced) {
	upTo := func(n int, what string) int { return rapid.IntRange(0, n).Draw(t, what) }
	for i := range 2 + upTo(3, "interfaces") {
		f := Interface{Name: fmt.Sprint(i), Capacity: unit * float64(upTo(60, "capacity")), Threshold: 0.95}
		if !simple && upTo(2, "limited") == 0 {
			f.Limits = map[netip.Addr]float64{hopOf(i, 0): unit * float64(upTo(20, "limit"))}
		}
		in.Interfaces = append(in.Interfaces, f)
	}
	prefix := func() netip.Prefix {
		bits := 28
		if !simple {
			bits -= upTo(4, "shorter")
		}
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(16 * upTo(9, "prefix"))}), bits).Masked()
	}
	for i := range 10 + upTo(30, "routes") {
		r := routes.Route{Type: routes.PeerType(1 + upTo(3, "type")), ASPath: attr.Sequence(make([]attr.ASN, 1+upTo(1, "length"))...)}
		r.Interface = upTo(len(in.Interfaces)-1, "interface")
		if r.NextHop = hopOf(r.Interface, upTo(1, "hop")); simple {
			r.LocalPref = uint32(100*upTo(3, "preference") + i) // no two tie
		}
		all = append(all, announced{prefix(), r})
	}
	for range 5 + upTo(12, "demands") {
		d := Demand{Prefix: prefix(), Rate: unit * float64(1+upTo(20, "rate"))}
		if !slices.ContainsFunc(in.Demands, func(o Demand) bool { return o.Prefix == d.Prefix }) {
			in.Demands = append(in.Demands, d)
		}
	}
	if in.Table, in.MaxOverrides = tableOf(all), 100; !simple {
		in.MaxOverrides, in.Margin, in.Budgets = 1+upTo(12, "cap"), 0.02*float64(upTo(1, "margin")), []Budget{{upTo(2, "groups"), 16}}
	}
	return in, all
}

// forward is what the routers would do with the overrides: each demand goes by longest match.
func forward(in Input, overrides []Override, l Link) (load float64) {
	for _, d := range in.Demands {
		choices, ok := in.Table.Choose(d.Prefix)
		if !ok {
			continue
		}
		var legs []Leg
		for _, r := range choices.Preferred() {
			legs = append(legs, Leg{Route: r, Weight: 1})
		}
		longest := choices.Prefix.Bits()
		for _, o := range overrides {
			if o.Prefix.Contains(d.Prefix.Addr()) && o.Prefix.Bits() <= d.Prefix.Bits() && o.Prefix.Bits() >= longest {
				legs, longest = o.Legs, o.Prefix.Bits()
			}
		}
		here, sum := 0, 0
		for _, leg := range legs {
			if sum += leg.Weight; leg.Interface == l.Interface && (!l.NextHop.IsValid() || l.NextHop == leg.NextHop) {
				here += leg.Weight
			}
		}
		load += d.Rate * float64(here) / float64(sum)
	}
	return load
}

func TestPromises(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		in, all := drawSite(t, false)
		result := Run(in)
		for _, l := range result.Links {
			before, after := forward(in, nil, l), forward(in, result.Overrides, l)
			if math.Abs(before-l.Before) > 1 || math.Abs(after-l.After) > 1 {
				t.Fatalf("%+v, and forwarding gives %v and %v", l, before, after)
			}
			if after > max(before, l.Limit)+1 || (l.Excess() > 0) != (l.Obstacle != "") {
				t.Fatalf("a detour overloads %+v, or its obstacle is wrong", l)
			}
		}
		weighted := 0
		for _, o := range result.Overrides {
			sum := 0
			for _, l := range o.Legs {
				if sum += l.Weight; !in.Table.Offers(l.Via, l.Exit) || l.Via.Bits() > o.Prefix.Bits() || !l.Via.Overlaps(o.Prefix) {
					t.Fatalf("%s takes %+v, which is no route for it", o.Prefix, l)
				}
			}
			if weighted += min(1, len(o.Legs)-1); sum > in.Budgets[0].GroupSize || result.Links[o.Relieves].Before <= result.Links[o.Relieves].Limit {
				t.Fatalf("%+v is too large a group, or not needed", o)
			}
		}
		if weighted > in.Budgets[0].Groups || len(result.Overrides) > in.MaxOverrides {
			t.Fatalf("%d overrides, %d with weights, are too many", len(result.Overrides), weighted)
		}

		in.Table, in.Demands = tableOf(rapid.Permutation(all).Draw(t, "routes")), rapid.Permutation(in.Demands).Draw(t, "demands")
		if again := Run(in); !reflect.DeepEqual(again, result) {
			t.Fatalf("in another order the answer is\n%s, not\n%s", outcome(in, again), outcome(in, result))
		}
	})
}

// slowly is the rules as the paper states them: at each step, the best of all pairs that fit.
func slowly(in Input) (overrides []Override) {
	load := func(i int) float64 { return forward(in, overrides, Link{Interface: i}) }
	limit := func(i int) float64 { return in.Interfaces[i].Capacity*0.95 + slack }
	step := func(from int) bool {
		var pairs []Override
		for _, d := range in.Demands {
			choices, ok := in.Table.Choose(d.Prefix)
			if !ok || choices.Routes[0].Interface != from || slices.ContainsFunc(overrides, func(o Override) bool { return o.Prefix == d.Prefix }) {
				continue
			}
			for _, r := range choices.Routes {
				if r.Interface != from && load(r.Interface)+d.Rate <= limit(r.Interface) {
					pairs = append(pairs, Override{Prefix: d.Prefix, Legs: []Leg{{Route: r, Weight: 1}}})
				}
			}
		}
		if len(pairs) > 0 {
			overrides = append(overrides, slices.MinFunc(pairs, func(a, b Override) int {
				return cmp.Or(cmp.Compare(b.Legs[0].LocalPref, a.Legs[0].LocalPref), a.Prefix.Compare(b.Prefix))
			}))
		}
		return len(pairs) > 0
	}
	for had := -1; had != len(overrides); {
		had = len(overrides)
		for i := range in.Interfaces {
			for going := true; going && load(i) > limit(i); {
				going = step(i)
			}
		}
	}
	return overrides
}

func TestAgainstThePlainRules(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		in, _ := drawSite(t, true)
		if got, want := outcome(in, Result{Overrides: Run(in).Overrides}), outcome(in, Result{Overrides: slowly(in)}); got != want {
			t.Fatalf("\n got  %s\n want %s", got, want)
		}
	})
}
