package filter

import (
	"encoding"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/goccy/go-yaml"
	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/property"
	"github.com/headgate/headgate/internal/routematch"
)

func compile(t *testing.T, text string) *Program {
	t.Helper()
	var p Policy
	if err := yaml.UnmarshalWithOptions([]byte(text), &p, yaml.Strict()); err != nil {
		t.Fatal(err)
	}
	var problems problem.List
	if p.Check("$", &problems); problems != nil {
		t.Fatal(problems)
	}
	return Compile(p, Live)
}

var routePrefix = netip.MustParsePrefix("10.1.0.0/16")

func route() attr.Set {
	s := attr.Set{NextHop: netip.MustParseAddr("192.0.2.1"), Path: attr.Sequence(65001, 650, 7)}
	s.Communities.Add("\x00\x01\x00\x02", "\x00\x03\x00\x04", "\x00\x00\x00\x05\x00\x00\x00\x06\x00\x00\x00\x07")
	return s
}

func TestMatch(t *testing.T) {
	for match, want := range map[string]bool{
		"":                                       true,
		"family: ipv6":                           false,
		"prefixes: [10.0.0.0/8]":                 false,
		"prefixes: [10.0.0.0/8 le 16]":           true,
		"prefixes: [10.0.0.0/8 ge 17]":           false,
		"prefixes: ['::/0 le 128', 10.1.0.0/16]": true,
		"prefixes: ['::/0 le 128']":              false,
		"all-communities: ['1:2', '5:*:7']":      true,
		"all-communities: ['1:2', '9:9']":        false,
		"any-community: ['9:9', '*:4']":          true,
		"any-community: ['5:*']":                 false,
		"no-community: [no-export]":              true,
		"no-community: ['3:*']":                  false,
		"as-path: ^65001_":                       true,
		"as-path: _650_":                         true,
		"as-path: _6500_":                        false,
		"as-path: ^$":                            false,
		"max-as-path-length: 2":                  false,
		"min-as-path-length: 3":                  true,
		"origin: incomplete":                     false,
		"next-hops: [192.0.2.0/24]":              true,
		"origin: igp, next-hops: [10.0.0.0/8]":   false,
	} {
		s := route()
		if got := !compile(t, "{name: p, default: reject, terms: [{then: accept, match: {"+match+"}}]}").Run(routePrefix, &s, 1).Rejected; got != want {
			t.Errorf("%s: matches is %v", match, got)
		}
	}
}

func TestJumpsAndEdits(t *testing.T) {
	p := compile(t, `
name: p
terms:
  - {match: {any-community: ["1:2"]}, set: {remove-communities: ["1:*", "*:*:*"], add-communities: ["9:9", "3:4"]}, goto: tagged}
  - {then: reject}
  - {name: tagged, match: {all-communities: ["9:9"]}, set: {local-pref: 0, med: 5, prepend: 2, link-bandwidth: 25G}}
  - {name: last, set: {prepend: 1, prepend-asn: 42, next-hop: 192.0.2.9, origin: egp}, then: accept}
  - {set: {med: 6}}`)
	s := route()
	r := p.Run(routePrefix, &s, 65100)
	got := fmt.Sprintln(p.Rule(r), r.Rejected, r.SetNextHop, slices.Collect(s.Communities.All()), s.Path, s.HasLocalPref, s.MED, s.Bandwidth, s.NextHop, s.Origin)
	if want := "policy p, term last false true [3:4 9:9] 42 65100 65100 65001 650 7 true 5 25G 192.0.2.9 egp\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if r := p.Run(routePrefix, &attr.Set{}, 65100); !r.Rejected || p.Rule(r) != "policy p, term 2" {
		t.Errorf("an untagged route: %+v", r)
	}
}

func TestBadPatterns(t *testing.T) {
	for into, texts := range map[encoding.TextUnmarshaler][]string{
		new(routematch.PrefixRange):      {"", "10.0.0.1/8", "10.0.0.0/8 le", "10.0.0.0/8 le 4", "10.0.0.0/8 le 33", "10.0.0.0/8 eq 9", "10.0.0.0/8 ge 20 le 16"},
		new(routematch.CommunityPattern): {"", "*", "rt:*:1", "*:*:*:*:*:*:*:*:*:*"},
		new(routematch.PathPattern):      {"(65001"},
	} {
		for _, text := range texts {
			if into.UnmarshalText([]byte(text)) == nil {
				t.Errorf("%T accepts %q", into, text)
			}
		}
	}
}

func TestPrefixListAgainstALinearScan(t *testing.T) {
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{rapid.Byte().Draw(t, "address")}), rapid.IntRange(0, 8).Draw(t, "bits")).Masked()
	})
	property.Check(t, func(t *rapid.T) {
		var ranges []routematch.PrefixRange
		for _, p := range rapid.SliceOfN(prefix, 1, 8).Draw(t, "list") {
			least := rapid.IntRange(p.Bits(), 8).Draw(t, "ge")
			ranges = append(ranges, routematch.PrefixRange{Prefix: p, Min: least, Max: rapid.IntRange(least, 8).Draw(t, "le")})
		}
		p := prefix.Draw(t, "route")
		want := slices.ContainsFunc(ranges, func(r routematch.PrefixRange) bool {
			return r.Prefix.Contains(p.Addr()) && r.Min <= p.Bits() && p.Bits() <= r.Max
		})
		if got := Compile(Policy{Terms: []Term{{Match: Match{Prefixes: ranges}, Then: Reject}}}, Live).Run(p, &attr.Set{}, 1).Rejected; got != want {
			t.Fatalf("matches is %v", got)
		}
	})
}
