package rpa

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/internal/pathattr"
)

var anyPrefix = netip.MustParsePrefix("10.1.0.0/16")

func compile(t *testing.T, texts ...string) *Program {
	t.Helper()
	var documents []Document
	for _, text := range texts {
		documents = append(documents, document(t, text))
	}
	p, err := Compile(documents...)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestSignatures(t *testing.T) {
	peers := []Peer{{"up1", 65001, netip.MustParseAddr("fe80::1%eth0")}}
	route := Attributes{
		ASPath: string(pathattr.Sequence(65001, 650, 7)), Origin: pathattr.EGP, LinkBandwidth: 400 * pathattr.Gbps,
		Communities: [3]string{"\x00\x01\x00\x02\x00\x03\x00\x04"},
	}
	for signature, want := range map[string]bool{
		"": true, "as-path: ^65001_": true, "as-path: _650_": true, "as-path: _65_": false, "as-path: _7$": true, "as-path: ^7_": false,
		"as-path: ^$": false, "as-path: '^65001 [0-9]+ 7$'": true,
		"min-as-path-length: 3": true, "min-as-path-length: 4": false, "max-as-path-length: 3": true, "max-as-path-length: 0": false,
		"origin: egp": true, "origin: igp": false, "origin-as: 7": true, "origin-as: 65001": false,
		"any-community: ['9:9', '*:4']": true, "any-community: ['9:9']": false,
		"all-communities: ['1:2', '3:4']": true, "all-communities: ['1:2', '9:9']": false,
		"no-community: ['9:9']": true, "no-community: ['1:*']": false,
		"min-link-bandwidth: 400G": true, "min-link-bandwidth: 400.1G": false,
		"peers: {names: [up*]}": true, "peers: {names: [up]}": false, "peers: {subnets: ['fe80::/10']}": true,
		"peers: {names: [up1], asns: [65002]}": false, "origin: egp, origin-as: 8": false,
	} {
		// The first set's conditions push the one under test past the first byte of the match.
		var others []string
		for asn := range 9 {
			others = append(others, fmt.Sprintf("{origin-as: %d}", 100+asn))
		}
		p := compile(t, fmt.Sprintf("name: a\npath-selection: [{name: s, destination: {prefixes: [10.1.0.0/16]}, path-sets: [{signatures: [%s]}, {signatures: [{%s}]}]}]",
			strings.Join(others, ", "), signature))
		e, paths := p.On(peers, time.Time{}), []Path{{Match: p.Match(route)}}
		s, _ := e.Governing(anyPrefix, paths)
		if got := e.Select(s, paths) == 1; got != want || paths[0].Selected != want {
			t.Errorf("%q: matches is %v", signature, got)
		}
	}
}

func TestStatementsThatMeetOnOneRoute(t *testing.T) {
	statement := func(name, destination string) string {
		return fmt.Sprintf("name: %s\npath-selection: [{name: s, native-minimum: {next-hops: 1}, destination: {%s}}]", name, destination)
	}
	p := compile(t, statement("z", "prefixes: [10.1.0.0/16]"), statement("b", "communities: ['0:1']"), statement("a", "communities: ['0:2']"),
		statement("y", "prefixes: [10.3.0.0/16], communities: ['0:1']"))
	const one, two = "\x00\x00\x00\x01", "\x00\x00\x00\x02"
	for _, c := range []struct {
		prefix string
		paths  []string
		want   string
	}{
		{"10.1.0.0/16", []string{one + two}, "z/s"},
		{"10.2.0.0/16", []string{"", one}, "b/s"},
		{"10.2.0.0/16", []string{one, two}, "a/s"},
		{"10.2.0.0/16", []string{""}, "<nil>"},
		{"10.3.0.0/16", []string{one + two}, "y/s"},
		{"10.3.0.0/16", []string{two}, "a/s"},
	} {
		var paths []Path
		for _, communities := range c.paths {
			paths = append(paths, Path{Match: p.Match(Attributes{Communities: [3]string{communities}})})
		}
		if s, _ := p.On(nil, time.Time{}).Governing(netip.MustParsePrefix(c.prefix), paths); fmt.Sprint(s) != c.want {
			t.Errorf("%+q: %v governs", c, s)
		}
	}
}

// TestDividingKeepsEachSum takes the counts past the point where the scale can be exact.
func TestDividingKeepsEachSum(t *testing.T) {
	counts := []int{2, 3, 5, 7, 11, 13, 17, 19}
	for n := 1; n <= len(counts); n++ {
		var rules []string
		for i := range n {
			rules = append(rules, fmt.Sprintf("{signatures: [{origin-as: %d}], weight: %d, divide: true}", i+1, i+1))
		}
		p := compile(t, "name: a\nroute-attribute: [{name: w, destination: {prefixes: [10.1.0.0/16]}, weights: ["+strings.Join(rules, ", ")+"]}]")
		var paths []Path
		for i, count := range counts[:n] {
			for range count {
				paths = append(paths, Path{Match: p.Match(Attributes{ASPath: string(pathattr.Sequence(ASN(i + 1)))})})
			}
		}
		e, sums := p.On([]Peer{{Name: "p"}}, time.Time{}), make([]float64, n)
		if _, w := e.Governing(anyPrefix, paths); !e.Weigh(w, paths) {
			t.Fatal("the weights do not stand")
		}
		for _, path := range paths {
			sums[path.Rule] += float64(path.Weight) / float64(path.Rule+1)
		}
		for _, sum := range sums {
			if off := sum/sums[0] - 1; off*off > 1e-7 || (n <= 6 && off*off > 1e-24) {
				t.Errorf("%d rules: the sums over their weights are %v", n, sums)
			}
		}
	}
}
