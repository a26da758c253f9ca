package agentconf

import (
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// loopback stands among the ports' names for the switch's own addresses.
const loopback = "lo"

// PortName is what a port may be called.
var PortName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_./-]{0,63}$`)

// Interface is the keys that ports, bundles, VLANs and subinterfaces share.
type Interface struct {
	Name      string         `yaml:"name"`
	MAC       fib.MAC        `yaml:"mac"`
	Addresses []netip.Prefix `yaml:"addresses"`
	Enabled   *bool          `yaml:"enabled"`
	// Shutdown has the port count as down, and drop what arrives.
	Shutdown  bool            `yaml:"shutdown"`
	MTU       uint16          `yaml:"mtu"`
	Relay     []netip.Addr    `yaml:"dhcp-relay"`
	Advertise *Advertisements `yaml:"router-advertisements"`
}

// Port is a front port. In a checked Config the other interfaces are ports too, and stand after those that they are made of.
type Port struct {
	ID        fib.Port `yaml:"id,required"`
	Interface `yaml:",inline"`
	Speed     attr.Bandwidth `yaml:"speed"`
	// Link names the interface whose state the port follows.
	Link   string       `yaml:"link"`
	Expect *Expectation `yaml:"expect"`

	// Routed is false for a member of a bundle, an untagged port of a VLAN, and what has no MAC.
	Routed bool
	// Over has a bundle's members, or a VLAN's links.
	Over []fib.Port
	// at is where the file has it, and within the bundle or VLAN that takes its untagged frames.
	at, within string
}

// IsFront says that it is one of the switch's own ports.
func (p Port) IsFront() bool { return p.ID <= fib.MaxPort }

// IsEnabled is true unless the file says otherwise.
func (p Port) IsEnabled() bool { return p.Enabled == nil || *p.Enabled }

// Label is the port's name or, where it has none, its id.
func (p Port) Label() string {
	if p.Name == "" {
		return fmt.Sprint(p.ID)
	}
	return p.Name
}

// Ports is all of a switch's.
type Ports []Port

// Number implements [yamlfile.Names], so that a name can stand wherever a port's id does.
func (c *Config) Number(of reflect.Type, text string) (string, error) {
	if of != reflect.TypeFor[fib.Port]() || !PortName.MatchString(text) {
		return text, nil
	}
	var names []string
	for _, p := range slices.Concat(c.Ports, c.logical()) {
		if p.Name == text {
			return fmt.Sprint(p.ID), nil
		} else if p.Name != "" {
			names = append(names, p.Name)
		}
	}
	return "", fmt.Errorf("no port is named %q; %s", text, yamlfile.Suggest(text, names))
}

// Front returns the switch's own ports.
func (ps Ports) Front() Ports {
	return slices.DeleteFunc(slices.Clone(ps), func(p Port) bool { return !p.IsFront() })
}

// Routed returns the interfaces that route.
func (ps Ports) Routed() Ports {
	return slices.DeleteFunc(slices.Clone(ps), func(p Port) bool { return !p.Routed })
}

// Find returns the port with an id, or the zero Port.
func (ps Ports) Find(id fib.Port) Port {
	if i := slices.IndexFunc(ps, func(p Port) bool { return p.ID == id }); i >= 0 {
		return ps[i]
	}
	return Port{}
}

// subnets has those of each port by its id and by its name, where a policy matches on ports.
func (c *Config) subnets() map[string][]netip.Prefix {
	onPorts := func(t filter.Term) bool { return t.Match.Ports != nil }
	if !slices.ContainsFunc(c.BGP.Policies, func(p filter.Policy) bool { return slices.ContainsFunc(p.Terms, onPorts) }) {
		return nil
	}
	all := map[string][]netip.Prefix{loopback: nil}
	for _, p := range c.Ports {
		var list []netip.Prefix
		for _, address := range p.Addresses {
			list = append(list, address.Masked())
		}
		all[p.Label()], all[fmt.Sprint(p.ID)] = list, list
	}
	if c.Host != nil {
		for _, a := range c.Host.Addresses {
			all[loopback] = append(all[loopback], netip.PrefixFrom(a, a.BitLen()))
		}
	}
	return all
}

// portIndex is what the neighbours are checked against.
type portIndex struct {
	ids     map[fib.Port]string // to the port's path in the file
	own     map[netip.Addr]fib.Port
	subnets map[netip.Prefix]fib.Port
}

func (c *Config) checkPorts() portIndex {
	f, index := c.file, portIndex{map[fib.Port]string{}, map[netip.Addr]fib.Port{}, map[netip.Prefix]fib.Port{}}
	for i, p := range c.Ports {
		at := p.at
		if first, ok := index.ids[p.ID]; ok && p.IsFront() {
			f.Faultf(at+".id", "port %d is already on line %d", p.ID, f.Line(first))
		} else if ok {
			f.Faultf(at, "%s has the id of the one on line %d", p.Label(), f.Line(first))
		}
		index.ids[p.ID] = at
		c.checkPortName(at+".name", i)
		if f.Has(at + ".mac") {
			c.checkMAC(at+".mac", p.MAC)
		}
		for j, address := range p.Addresses {
			at := fmt.Sprintf("%s.addresses[%d]", at, j)
			if !c.checkUnicast(at, address.Addr()) || address.Addr().IsLinkLocalUnicast() {
				continue // every port may have the same link-local address and subnet
			}
			if other, ok := index.subnets[address.Masked()]; ok && other != p.ID {
				f.Faultf(at, "the subnet %s is already on port %s", address.Masked(), c.Ports.Find(other).Label())
			} else if other, ok := index.own[address.Addr()]; ok {
				f.Faultf(at, "%s is already an address of port %s", address.Addr(), c.Ports.Find(other).Label())
			}
			index.own[address.Addr()], index.subnets[address.Masked()] = p.ID, p.ID
		}
	}
	return index
}

func (c *Config) checkPortName(at string, i int) {
	name := c.Ports[i].Name
	switch first := slices.IndexFunc(c.Ports, func(p Port) bool { return p.Name == name }); {
	case name == "":
	case !PortName.MatchString(name):
		c.file.Faultf(at, "%q must start with a letter, and have up to 64 letters, digits and any of _ . / -", name)
	case name == loopback:
		c.file.Faultf(at, "%s stands for host-interfaces.addresses", loopback)
	case first < i:
		c.file.Faultf(at, "port %d is already named %s", c.Ports[first].ID, name)
	}
}

// warnOfDisabled tells of the ports that may be taken for shut down, and are not.
func (c *Config) warnOfDisabled() (warnings []string) {
	for _, p := range c.Ports.Routed() {
		if p.IsEnabled() || p.Shutdown {
			continue
		}
		var names []string
		for _, peer := range c.BGP.Peers {
			if !peer.Disabled && (p.Carries(peer.Address) || p.Carries(peer.Range.Addr())) {
				names = append(names, peer.Label())
			}
		}
		sessions := "any BGP session on it stays up"
		if names != nil {
			sessions = "the BGP sessions on it stay up (" + strings.Join(names, ", ") + ")"
		}
		warnings = append(warnings, fmt.Sprintf(`%s.enabled: no route leaves by port %s, but %s, and what arrives is still routed; "shutdown: true" ends both`, p.at, p.Label(), sessions))
	}
	return warnings
}
