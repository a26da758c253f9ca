// Package conf reads and checks the egress controller's file.
package conf

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/compare"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/egress/internal/snmp"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Format is the version of the file.
const Format = 1

// The defaults that the command line has too.
const (
	Threshold = 0.95
	HTTP      = "127.0.0.1:9180"
)

// Labels is how many labels the exits of a router are spread over.
const Labels = 1 << 16

// Config is one site. docs/guides/egress.md explains each key.
type Config struct {
	Format   int           `yaml:"format,version"`
	ASN      attr.ASN      `yaml:"asn,required"`
	RouterID netip.Addr    `yaml:"router-id,required"`
	Listen   Listen        `yaml:"listen"`
	TLS      tlsfile.Files `yaml:"tls"`
	Shadow   bool          `yaml:"shadow"`

	Cycle      time.Duration `yaml:"cycle"`
	Window     time.Duration `yaml:"window"`
	Poll       time.Duration `yaml:"poll"`
	StaleAfter time.Duration `yaml:"stale-after"`
	Hold       time.Duration `yaml:"hold"`
	AlarmAfter time.Duration `yaml:"alarm-after"`

	Threshold    float64        `yaml:"threshold"`
	Margin       float64        `yaml:"margin"`
	SplitAbove   attr.Bandwidth `yaml:"split-above"`
	MaxOverrides int            `yaml:"max-overrides"`
	LocalPref    uint32         `yaml:"local-pref"`
	// Communities go on each override, beside no-export.
	Communities       []attr.Community `yaml:"communities"`
	DetourCommunities []attr.Community `yaml:"detour-communities"`
	// Internal is destinations whose traffic does not leave the site.
	Internal  []netip.Prefix   `yaml:"internal"`
	Selection routes.Selection `yaml:"selection"`

	PriorityDSCP []egressspec.DSCP `yaml:"priority-dscp"`
	Alternates   Alternates        `yaml:"alternates"`
	Performance  Performance       `yaml:"performance"`
	FirstLabel   fib.Label         `yaml:"first-label"`

	Routers []Router `yaml:"routers,required"`
}

// Listen has the addresses to listen on. An empty one is off.
type Listen struct {
	BMP   string `yaml:"bmp" json:"bmp"`
	SFlow string `yaml:"sflow" json:"sflow,omitempty"`
	IPFIX string `yaml:"ipfix" json:"ipfix,omitempty"`
	HTTP  string `yaml:"http" json:"http,omitempty"`
}

// Alternates says which paths go into the DSCP tables to be measured.
type Alternates struct {
	// DSCP has the mark for the second choice, then that for the third, and so on.
	DSCP        []egressspec.DSCP `yaml:"dscp"`
	ActiveFor   time.Duration     `yaml:"active-for"`
	MaxPrefixes int               `yaml:"max-prefixes"`
	ExcludeASNs []attr.ASN        `yaml:"exclude-asns"`
}

// Performance says whether and when a faster path is taken.
type Performance struct {
	Enabled       bool `yaml:"enabled"`
	compare.Rules `yaml:",inline"`
}

// UsesTables reports whether anything goes into the switches' DSCP tables.
func (c *Config) UsesTables() bool { return len(c.PriorityDSCP)+len(c.Alternates.DSCP) > 0 }

// Router is a peering router or, with no interfaces, one that only takes the overrides.
type Router struct {
	Name string `yaml:"name,required"`

	Address      netip.Addr    `yaml:"address,required"`
	Port         uint16        `yaml:"port"`
	LocalAddress netip.Addr    `yaml:"local-address"`
	Password     string        `yaml:"password"`
	HoldTime     time.Duration `yaml:"hold-time"`

	// Sources is the addresses that its BMP and flows come from. Once read, it has Address too.
	Sources      []netip.Addr `yaml:"sources"`
	BMPPolicy    string       `yaml:"bmp-policy,anycase"`
	SamplingRate uint32       `yaml:"sampling-rate"`
	SNMP         *snmp.Config `yaml:"snmp"`
	// API makes it one of our switches.
	API            string `yaml:"api"`
	WeightedGroups *int   `yaml:"weighted-groups"`
	// Toward has, by the name of another router, the next hops that lead there.
	Toward map[string][]netip.Addr `yaml:"toward"`

	Interfaces []Interface `yaml:"interfaces"`
}

// Interface is a link to one peer, or to an exchange.
type Interface struct {
	Name      string          `yaml:"name,required"`
	Type      routes.PeerType `yaml:"type,required"`
	NextHops  []Range         `yaml:"next-hops,required"`
	IfIndex   uint32          `yaml:"ifindex"`
	Capacity  attr.Bandwidth  `yaml:"capacity"`
	Threshold float64         `yaml:"threshold"`
	// LocalPref is taken for routes that come without one.
	LocalPref uint32  `yaml:"local-pref"`
	Limits    []Limit `yaml:"limits"`
}

// Has reports whether a next hop is on the interface.
func (f *Interface) Has(nextHop netip.Addr) bool {
	return slices.ContainsFunc(f.NextHops, func(r Range) bool { return netip.Prefix(r).Contains(nextHop) })
}

// Limit is the most that one peer on an exchange may be sent.
type Limit struct {
	NextHop netip.Addr     `yaml:"next-hop,required"`
	Rate    attr.Bandwidth `yaml:"rate,required"`
}

// Range is a subnet, or one address.
type Range netip.Prefix

// UnmarshalText reads either.
func (r *Range) UnmarshalText(text []byte) error {
	prefix, err := parsePrefix(string(text))
	*r = Range(prefix)
	return err
}

// parsePrefix takes a lone address as the prefix of just that.
func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		var address netip.Addr
		address, err = netip.ParseAddr(text)
		prefix = netip.PrefixFrom(address, address.BitLen())
	}
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not a prefix such as 192.0.2.0/24 or 2001:db8::/32", text)
	}
	return prefix, nil
}

// DefaultLocalPref is the usual policy: peers before transit.
func DefaultLocalPref(t routes.PeerType) uint32 {
	if t == 0 || t == routes.Transit {
		return 100
	}
	return 200
}

// DefaultSelection goes with [DefaultLocalPref].
var DefaultSelection = routes.Selection{ByPeerType: true, Multipath: routes.AnyAS}

// Parse reads a file that is in memory. Relative paths in it start at the file's folder.
func Parse(path string, data []byte) (*Config, error) {
	c := &Config{
		Format: Format, Listen: Listen{BMP: "127.0.0.1:11019", SFlow: "127.0.0.1:6343", IPFIX: "127.0.0.1:4739", HTTP: HTTP},
		Cycle: 30 * time.Second, Threshold: Threshold, Margin: 0.02, SplitAbove: 250e6 / 8, MaxOverrides: 10_000,
		LocalPref: 100_000, Selection: DefaultSelection, FirstLabel: 900_000,
		Alternates: Alternates{ActiveFor: 10 * time.Minute, MaxPrefixes: 2000},
		Performance: Performance{Rules: compare.Rules{
			Window: 5 * time.Minute, Flows: 20, Gain: 20 * time.Millisecond, Dwell: 10 * time.Minute, Loss: 0.005,
		}},
	}
	file, err := yamlfile.Decode(path, data, c)
	if err != nil {
		return nil, err
	}
	c.derive(file)
	c.TLS = c.TLS.RelativeTo(filepath.Dir(path))
	c.check(file)
	if err := file.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// derive fills in the defaults that follow from other keys.
func (c *Config) derive(file *yamlfile.File) {
	unlessSet := func(key string, into *time.Duration, value time.Duration) {
		if !file.Has(key) {
			*into = value
		}
	}
	unlessSet("window", &c.Window, c.Cycle)
	unlessSet("poll", &c.Poll, c.Cycle/5)
	unlessSet("stale-after", &c.StaleAfter, 2*max(c.Cycle, c.Poll))
	unlessSet("hold", &c.Hold, 10*c.Cycle)
	unlessSet("alarm-after", &c.AlarmAfter, 4*max(c.Cycle, c.Window))
	unlessSet("performance.keep", &c.Performance.Keep, c.Performance.Gain/2)
	for i := range c.Routers {
		r := &c.Routers[i]
		r.Port, r.HoldTime, r.BMPPolicy = cmp.Or(r.Port, 179), cmp.Or(r.HoldTime, 30*time.Second), cmp.Or(r.BMPPolicy, "post")
		r.Sources, r.WeightedGroups = append(r.Sources, r.Address), cmp.Or(r.WeightedGroups, new(16))
		if r.SNMP != nil && !r.SNMP.Address.IsValid() {
			r.SNMP.Address = netip.AddrPortFrom(r.Address, 161)
		}
		for j := range r.Interfaces {
			f := &r.Interfaces[j]
			f.Threshold, f.LocalPref = cmp.Or(f.Threshold, c.Threshold), cmp.Or(f.LocalPref, DefaultLocalPref(f.Type))
		}
	}
}
