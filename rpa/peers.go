package rpa

import (
	"fmt"
	"net/netip"
	"path"
	"slices"

	"github.com/headgate/headgate/internal/problem"
)

// Peers is a peer signature. It matches the peers for which every field that
// is set holds, and a field holds where any of its items does.
type Peers struct {
	// Names may hold the wildcards of a shell: fadu-*, up[12].
	Names []string `yaml:"names" json:"names,omitempty"`
	ASNs  []ASN    `yaml:"asns" json:"asns,omitempty"`
	// Subnets hold the address of the peer's end of the session.
	Subnets []netip.Prefix `yaml:"subnets" json:"subnets,omitempty"`
}

// Peer is a configured BGP peer.
type Peer struct {
	Name    string
	ASN     ASN
	Address netip.Addr
}

// IsZero reports whether no field is set, so that every peer matches.
func (s Peers) IsZero() bool { return len(s.Names)+len(s.ASNs)+len(s.Subnets) == 0 }

func (s Peers) key() string { return fmt.Sprintf("%q %d %s", s.Names, s.ASNs, s.Subnets) }

func (s Peers) matches(p Peer) bool {
	return anyOrEmpty(s.Names, func(pattern string) bool { return nameFits(pattern, p.Name) }) &&
		anyOrEmpty(s.ASNs, func(asn ASN) bool { return asn == p.ASN }) &&
		anyOrEmpty(s.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(p.Address.WithZone("")) })
}

func anyOrEmpty[T any](list []T, holds func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, holds)
}

func nameFits(pattern, name string) bool {
	fits, _ := path.Match(pattern, name) // check has refused a malformed one
	return fits || pattern == "*" || pattern == name
}

// overlaps reports whether the two visibly name a peer in common: by the same
// kind of field, or because one names every peer.
func (s Peers) overlaps(t Peers) bool {
	names := meet(s.Names, t.Names, func(a, b string) bool { return nameFits(a, b) || nameFits(b, a) })
	asns := meet(s.ASNs, t.ASNs, func(a, b ASN) bool { return a == b })
	subnets := meet(s.Subnets, t.Subnets, netip.Prefix.Overlaps)
	return s.everyone() || t.everyone() || (min(names, asns, subnets) >= 0 && max(names, asns, subnets) > 0)
}

func (s Peers) everyone() bool {
	return len(s.ASNs)+len(s.Subnets) == 0 && slices.Contains(s.Names, "*")
}

// meet is 1 where two lists share an item, -1 where they do not, and 0 where either is not set.
func meet[T any](a, b []T, same func(T, T) bool) int {
	switch {
	case len(a) == 0 || len(b) == 0:
		return 0
	case slices.ContainsFunc(a, func(x T) bool { return slices.ContainsFunc(b, func(y T) bool { return same(x, y) }) }):
		return 1
	}
	return -1
}

func (s Peers) check(at string, ps *problem.List) {
	checkNotEmpty(at+".names", s.Names, ps)
	checkNotEmpty(at+".asns", s.ASNs, ps)
	checkNotEmpty(at+".subnets", s.Subnets, ps)
	for i, name := range s.Names {
		if _, err := path.Match(name, ""); err != nil || name == "" {
			ps.Addf(problem.Item(at+".names", i), "%q is not a peer's name, or a pattern such as fadu-*", name)
		}
	}
	for i, subnet := range s.Subnets {
		if !subnet.IsValid() || subnet != subnet.Masked() {
			ps.Addf(problem.Item(at+".subnets", i), "%s is not a subnet with its host bits clear", subnet)
		}
	}
}
