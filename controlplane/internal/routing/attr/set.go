// Package attr holds the values that BGP carries: address families, prefixes
// and sets of path attributes. Lists stay in their wire form inside strings,
// so a set is immutable, comparable and cheap to copy.
package attr

import (
	"encoding/binary"
	"net/netip"
)

// Set is the attributes of a path. The zero value has origin IGP, an empty AS
// path and nothing else.
type Set struct {
	NextHop netip.Addr
	Path    Path
	// Communities holds one list for each CommunityKind.
	Communities Communities
	// ClusterList is the CLUSTER_LIST in wire form (RFC 4456).
	ClusterList string
	// Aggregator is a four-octet ASN and a router ID in wire form, or empty.
	Aggregator string
	// Opaque is the unknown transitive attributes, whole, with their headers.
	Opaque string

	MED, LocalPref uint32
	// OriginatorID is 0 where there is none (RFC 4456).
	OriginatorID uint32
	// OnlyToCustomer is the OTC attribute, or 0 (RFC 9234).
	OnlyToCustomer ASN
	// Bandwidth is the link bandwidth community, which is kept out of
	// Communities. It counts where HasBandwidth is set.
	Bandwidth           Bandwidth
	BandwidthAS         uint16
	BandwidthTransitive bool

	HasMED, HasLocalPref, HasBandwidth bool
	AtomicAggregate                    bool
	Origin                             Origin
	Partial                            Partial
}

// Partial is the known attributes that came with the Partial bit, which once set stays set (RFC 4271 section 5).
type Partial uint8

// The attributes that can have it.
const (
	PartialAggregator Partial = 1 << iota
	PartialStandard
	PartialExtended
	PartialLarge
	PartialOTC
)

// SetBandwidth gives the set a link bandwidth.
func (s *Set) SetBandwidth(b Bandwidth) { s.Bandwidth, s.HasBandwidth = b, true }

// ClearBandwidth takes the link bandwidth away.
func (s *Set) ClearBandwidth() {
	s.Bandwidth, s.BandwidthAS, s.BandwidthTransitive, s.HasBandwidth = 0, 0, false, false
}

// InClusterList reports whether a route reflector with this ID has seen the path.
func (s *Set) InClusterList(id uint32) bool {
	for l := s.ClusterList; len(l) >= 4; l = l[4:] {
		if binary.BigEndian.Uint32([]byte(l[:4])) == id {
			return true
		}
	}
	return false
}

// RouterID turns an IPv4 address into a BGP identifier.
func RouterID(a netip.Addr) uint32 {
	b := a.As16()
	return binary.BigEndian.Uint32(b[12:])
}

// RouterAddr is the inverse of RouterID.
func RouterAddr(id uint32) netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], id)
	return netip.AddrFrom4(b)
}
