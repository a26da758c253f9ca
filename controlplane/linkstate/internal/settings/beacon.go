package settings

import (
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

// A range starts with a block that holds the discard next hop. Then each device has a block,
// in which each controller has a beacon and its receipts. So no two controllers share an address.
const (
	maxControllers = 4
	// Receipts is how many addresses a device's receipts go through in turn.
	Receipts = 3
	slots    = 1 + Receipts
	block    = maxControllers * slots
)

// They are kept for benchmarks (RFC 2544, RFC 5180), and so are routed nowhere.
var defaultBeacons = Beacons{netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("2001:2::/48")}

// Beacons is the ranges that the controllers take their own host routes from.
type Beacons struct {
	IPv4 netip.Prefix `yaml:"ipv4"`
	IPv6 netip.Prefix `yaml:"ipv6"`
}

// Marker is what an address in the ranges stands for.
type Marker struct {
	Device     DeviceID
	Controller int
	// Receipt counts from 1. It is 0 for the beacon itself.
	Receipt int
}

// Range returns that of a family.
func (b Beacons) Range(f attr.Family) netip.Prefix {
	return [...]netip.Prefix{attr.IPv4: b.IPv4, attr.IPv6: b.IPv6}[f]
}

func (b Beacons) check(f *yamlfile.File, devices int) {
	for _, family := range attr.AllFamilies.List() {
		at, p := "beacons."+family.String(), b.Range(family)
		switch room := min(uint64(1)<<min(p.Addr().BitLen()-p.Bits(), 32)/block, spf.MaxVertices); {
		case attr.FamilyOf(p.Addr()) != family || p != p.Masked() || !p.Addr().IsGlobalUnicast() || p.Addr().Is4In6():
			f.Faultf(at, "%s is not a range of %s unicast addresses, such as %s", p, family, defaultBeacons.Range(family))
		case uint64(devices) >= room:
			f.Faultf(at, "%s has room for %s, at %d addresses each, and there are %d", p, texttable.Count(int(max(room, 1)-1), "device"), block, devices)
		}
	}
}

func (b Beacons) at(f attr.Family, offset int) netip.Prefix {
	bytes := b.Range(f).Addr().AsSlice()
	low := bytes[len(bytes)-4:]
	binary.BigEndian.PutUint32(low, binary.BigEndian.Uint32(low)+uint32(offset))
	a, _ := netip.AddrFromSlice(bytes)
	return netip.PrefixFrom(a, a.BitLen())
}

// Discard is the next hop of the markers, which every router has a drop route for.
// So a marker is valid whatever becomes of the router's other routes.
func (b Beacons) Discard(f attr.Family) netip.Prefix { return b.at(f, 1) }

// Prefix returns a marker's host route.
func (b Beacons) Prefix(f attr.Family, m Marker) netip.Prefix {
	return b.at(f, (int(m.Device)+1)*block+m.Controller*slots+m.Receipt)
}

// Holds reports whether a prefix lies in the ranges.
func (b Beacons) Holds(p netip.Prefix) bool {
	r := b.Range(attr.FamilyOf(p.Addr()))
	return p.Bits() >= r.Bits() && r.Contains(p.Addr())
}

// Marker is the inverse of Beacons.Prefix.
func (c *Fabric) Marker(p netip.Prefix) (Marker, bool) {
	f := attr.FamilyOf(p.Addr())
	offset := int64(attr.RouterID(p.Addr()) - attr.RouterID(c.Beacons.Range(f).Addr()))
	if offset < block || offset/block > int64(len(c.Devices)) {
		return Marker{}, false
	}
	m := Marker{DeviceID(offset/block - 1), int(offset % block / slots), int(offset % slots)}
	return m, c.Beacons.Prefix(f, m) == p
}
