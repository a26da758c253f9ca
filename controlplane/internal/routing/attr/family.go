package attr

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Family is a unicast address family.
type Family uint8

// The families. They index arrays of NumFamilies.
const (
	IPv4 Family = iota
	IPv6
	NumFamilies = 2
)

// FamilyOf returns the family of an address.
func FamilyOf(a netip.Addr) Family {
	if a.Is4() {
		return IPv4
	}
	return IPv6
}

func (f Family) String() string {
	if f == IPv4 {
		return "ipv4"
	}
	return "ipv6"
}

// MarshalText writes ipv4 or ipv6.
func (f Family) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads ipv4 or ipv6, with or without -unicast.
func (f *Family) UnmarshalText(text []byte) error {
	switch string(text) {
	case "ipv4", "ipv4-unicast":
		*f = IPv4
	case "ipv6", "ipv6-unicast":
		*f = IPv6
	default:
		return fmt.Errorf("%q is not an address family: use ipv4 or ipv6", text)
	}
	return nil
}

// Families is a set of families.
type Families uint8

// AllFamilies holds IPv4 and IPv6.
const AllFamilies Families = 1<<NumFamilies - 1

// FamiliesOf returns the set of the given families.
func FamiliesOf(list ...Family) Families {
	var s Families
	for _, f := range list {
		s.Add(f)
	}
	return s
}

// Add puts f into the set.
func (s *Families) Add(f Family) { *s |= 1 << f }

// Remove takes f out of the set.
func (s *Families) Remove(f Family) { *s &^= 1 << f }

// Has reports whether f is in the set.
func (s Families) Has(f Family) bool { return s&(1<<f) != 0 }

// List returns the families in order.
func (s Families) List() []Family {
	var list []Family
	for f := range Family(NumFamilies) {
		if s.Has(f) {
			list = append(list, f)
		}
	}
	return list
}

func (s Families) String() string {
	var names []string
	for _, f := range s.List() {
		names = append(names, f.String())
	}
	return strings.Join(names, ",")
}

// NLRI names one path of a peer: a prefix without host bits, and the path
// identifier where add-path is in use (RFC 7911).
type NLRI struct {
	Prefix netip.Prefix
	PathID uint32
}

// Family returns the family of the prefix.
func (n NLRI) Family() Family { return FamilyOf(n.Prefix.Addr()) }

// Announcement is prefixes of one family that share a set of attributes.
type Announcement struct {
	Set  Set
	NLRI []NLRI
}

// Update is what one UPDATE says, or several: withdrawals come first, then
// announcements, then End-of-RIB.
type Update struct {
	Withdrawn []NLRI
	Announced []Announcement
	EndOfRIB  Families
}

// Reset empties the update and keeps its memory for the next one.
func (u *Update) Reset() { *u = Update{Withdrawn: u.Withdrawn[:0], Announced: u.Announced[:0]} }

// Announce appends an announcement with no prefixes yet, and returns it.
func (u *Update) Announce(s *Set) *Announcement {
	n := len(u.Announced)
	u.Announced = slices.Grow(u.Announced, 1)[:n+1]
	a := &u.Announced[n]
	a.Set, a.NLRI = *s, a.NLRI[:0]
	return a
}
