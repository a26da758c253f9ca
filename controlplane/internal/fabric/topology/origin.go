package topology

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Origin is a prefix that a switch originates.
type Origin struct {
	Prefix      netip.Prefix
	Communities []attr.Community
	Packets     Handling
	Source      Source
}

// Source says how a switch comes to have a prefix.
type Source uint8

// The sources. All but the first are in a switch's own file.
const (
	Originated    Source = iota // the scenario has it originated
	Listed                      // it stands under originate
	Redistributed               // a subnet or a static route, which BGP advertises
	Unadvertised                // one that BGP does not
)

// Handling is what the originating switch does with a prefix's packets.
type Handling uint8

// The handlings.
const (
	Accept  Handling = iota // its hosts take them
	Forward                 // they follow its other routes
	Discard
)

var handlings = []string{"accept", "forward", "discard"}

func (h Handling) String() string { return handlings[h] }

// UnmarshalText reads accept, forward or discard.
func (h *Handling) UnmarshalText(text []byte) error {
	for i, name := range handlings {
		if name == string(text) {
			*h = Handling(i)
			return nil
		}
	}
	return fmt.Errorf("%.40q is unknown; %s", text, yamlfile.Suggest(string(text), handlings))
}

// OriginSpec is one or more origins as a file spells them.
type OriginSpec struct {
	Prefix netip.Prefix `yaml:"prefix,required"`
	// Count is how many prefixes of this length there are in a row.
	Count       *uint16          `yaml:"count"`
	Communities []attr.Community `yaml:"communities"`
	Packets     Handling         `yaml:"packets"`
}

// Expand returns the origins, or records a fault at the YAML path.
func (s OriginSpec) Expand(f *yamlfile.File, at string) (origins []Origin) {
	if s.Prefix != s.Prefix.Masked() {
		f.Faultf(at+".prefix", "%s has host bits set; did you mean %s?", s.Prefix, s.Prefix.Masked())
		return nil
	}
	for p, left := s.Prefix, count(f, at+".count", s.Count); left > 0; p, left = following(p), left-1 {
		if !p.IsValid() {
			f.Faultf(at+".count", "so many prefixes do not follow %s", s.Prefix)
			return nil
		}
		if err := CheckHost(Host(p)); err != nil {
			f.Faultf(at+".prefix", "%s cannot be originated: %v", p, err)
			return nil
		}
		origins = append(origins, Origin{Prefix: p, Communities: s.Communities, Packets: s.Packets})
	}
	return origins
}

// count is 1 where the file gives none.
func count(f *yamlfile.File, at string, n *uint16) int {
	if n == nil {
		return 1
	}
	if *n == 0 {
		f.Faultf(at, "must be at least 1")
	}
	return int(*n)
}

// following returns the next prefix of p's length, which is not valid after the last.
func following(p netip.Prefix) netip.Prefix {
	bytes := p.Addr().AsSlice()
	for bit := p.Bits() - 1; bit >= 0; bit-- {
		mask := byte(0x80) >> (bit % 8)
		bytes[bit/8] ^= mask
		if bytes[bit/8]&mask != 0 {
			address, _ := netip.AddrFromSlice(bytes)
			return netip.PrefixFrom(address, p.Bits())
		}
	}
	return netip.Prefix{}
}

// Host is the address that stands for a prefix: its second, or for a default
// route one of those kept for documentation (RFC 5737, RFC 3849).
func Host(p netip.Prefix) netip.Addr {
	switch {
	case p.Bits() == 0 && p.Addr().Is4():
		return netip.MustParseAddr("203.0.113.1")
	case p.Bits() == 0:
		return netip.MustParseAddr("2001:db8:ffff::1")
	case p.IsSingleIP():
		return p.Addr()
	}
	return p.Addr().Next()
}

// HostIn is [Host], or the first address after it that no switch has for itself.
func (t *Topology) HostIn(p netip.Prefix) netip.Addr {
	a := Host(p)
	for t.owners[a] && p.Contains(a.Next()) {
		a = a.Next()
	}
	return a
}

// Targets returns the prefixes of a switch that stand for it in a demand. Of those in its own
// file, they are the advertised ones that have hosts or, where there are none, its own addresses.
func (t *Topology) Targets(id NodeID) []Origin {
	n := &t.Nodes[id]
	if n.Own == nil {
		return n.Origins
	}
	reached := slices.DeleteFunc(slices.Clone(n.Origins), func(o Origin) bool { return o.Source == Unadvertised || o.Source != Originated && o.Packets != Accept })
	if hosts := slices.DeleteFunc(slices.Clone(reached), func(o Origin) bool { return t.IsSwitch(t.HostIn(o.Prefix)) }); len(hosts) > 0 {
		return hosts
	}
	return reached
}

// IsSwitch reports whether an address is a switch's own, by its file.
func (t *Topology) IsSwitch(a netip.Addr) bool { return t.owners[a] }

// CheckHost is the function of that name, but leaves the ranges to switches that have their own files.
func (t *Topology) CheckHost(a netip.Addr) error {
	if t.owners != nil {
		return checkRoutable(a)
	}
	return CheckHost(a)
}

func checkRoutable(a netip.Addr) error {
	if !a.IsGlobalUnicast() || a.Is4In6() || a.Zone() != "" {
		return fmt.Errorf("%s is not a routable unicast address", a)
	}
	return nil
}

// CheckHost says why no host can have an address.
func CheckHost(a netip.Addr) error {
	if linksIPv4.Contains(a) || linksIPv6.Contains(a) {
		return fmt.Errorf("the links have their addresses in %s and %s", linksIPv4, linksIPv6)
	}
	return checkRoutable(a)
}
