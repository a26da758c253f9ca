package agentconf

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
)

// Verdict is what an ACL does with a packet.
type Verdict string

// The verdicts.
const (
	Permit Verdict = "permit"
	Deny   Verdict = "deny"
)

// ACL judges the IP packets that come in by its ports, or that are for the switch itself.
type ACL struct {
	Name    string     `yaml:"name,required"`
	Ports   []fib.Port `yaml:"ports"`
	CPU     bool       `yaml:"cpu"`
	Default Verdict    `yaml:"default,anycase"`
	Rules   []Rule     `yaml:"rules"`
}

// Rule matches the packets that have all that it names.
type Rule struct {
	Action           Verdict      `yaml:"action,required,anycase"`
	Source           netip.Prefix `yaml:"source"`
	Destination      netip.Prefix `yaml:"destination"`
	Protocol         *Protocol    `yaml:"protocol"`
	SourcePorts      *PortRange   `yaml:"source-ports"`
	DestinationPorts *PortRange   `yaml:"destination-ports"`
	DSCP             *uint8       `yaml:"dscp"`
	SetDSCP          *uint8       `yaml:"set-dscp"`
}

// String spells what it matches.
func (r Rule) String() string {
	var words []string
	if r.Protocol != nil {
		words = append(words, r.Protocol.String())
	}
	for i, end := range []struct {
		prefix netip.Prefix
		ports  *PortRange
	}{{r.Source, r.SourcePorts}, {r.Destination, r.DestinationPorts}} {
		if end.prefix.IsValid() || end.ports != nil {
			words = append(words, []string{"from", "to"}[i])
		}
		if end.prefix.IsValid() {
			words = append(words, end.prefix.String())
		}
		if end.ports != nil {
			words = append(words, "port "+end.ports.String())
		}
	}
	if r.DSCP != nil {
		words = append(words, fmt.Sprint("dscp ", *r.DSCP))
	}
	return cmp.Or(strings.Join(words, " "), "any")
}

// Protocol is one of IP's, by name or number.
type Protocol uint8

var protocols = map[string]Protocol{"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "icmpv6": 58, "ospf": 89, "vrrp": 112, "sctp": 132}

// UnmarshalText reads a name or a number.
func (p *Protocol) UnmarshalText(text []byte) error {
	known, ok := protocols[strings.ToLower(string(text))]
	n, err := strconv.ParseUint(string(text), 10, 8)
	if !ok && err != nil {
		return fmt.Errorf("%q is not a number up to 255, or one of %s", text, strings.Join(slices.Sorted(maps.Keys(protocols)), ", "))
	}
	*p = cmp.Or(known, Protocol(n))
	return nil
}

func (p Protocol) String() string {
	for name, known := range protocols {
		if known == p {
			return name
		}
	}
	return fmt.Sprint("protocol ", uint8(p))
}

// PortRange is a port of TCP, UDP or SCTP, or the first and the last of several.
type PortRange fib.PortRange

// UnmarshalText reads 53, or 0-1023.
func (r *PortRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if errFirst != nil || errLast != nil || first > last {
		return fmt.Errorf("%q is not a port up to 65535, or a range such as 0-1023", text)
	}
	*r = PortRange{uint16(first), uint16(last)}
	return nil
}

func (r PortRange) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprint(r.First, "-", r.Last)
}

// WithDefault returns the rules, and after them the default as one.
func (a ACL) WithDefault() []Rule {
	return append(slices.Clip(a.Rules), Rule{Action: cmp.Or(a.Default, Permit)})
}

// ACLRules is how many the ACLs take of their budget.
func (c *Config) ACLRules() (n int) {
	for _, acl := range c.ACLs {
		n += len(acl.Rules) + 1
	}
	return n
}

func (c *Config) checkACLs() {
	f, judged, names := c.file, map[fib.Port]string{}, map[string]bool{}
	if c.Budget.ACLRules > fib.MaxACLRules {
		f.Faultf("budget.acl-rules", "is at most %d, so that old and new rules fit the switch side by side", fib.MaxACLRules)
	} else if n := c.ACLRules(); n > int(c.Budget.ACLRules) {
		f.Faultf("acls", "with their defaults they have %d rules, and budget.acl-rules is %d", n, c.Budget.ACLRules)
		return
	}
	for i, acl := range c.ACLs {
		at, out := problem.Item("acls", i), fib.ACL{Name: acl.Name}
		c.needSwitching(at, "ACLs")
		switch {
		case names[acl.Name]:
			f.Faultf(at+".name", "another ACL is already named %q", acl.Name)
		case acl.CPU && slices.ContainsFunc(c.ACLs[:i], func(other ACL) bool { return other.CPU }):
			f.Faultf(at+".cpu", "another ACL is already in front of the CPU")
		case acl.Default != "" && acl.Default != Permit && acl.Default != Deny:
			f.Faultf(at+".default", "%q is neither permit nor deny", acl.Default)
		case acl.CPU:
			out.Local = c.localPrefixes()
		}
		names[acl.Name] = true
		for j, id := range acl.Ports {
			out.Ports = append(out.Ports, c.judge(problem.Item(at+".ports", j), id, acl.Name, judged)...)
		}
		for j, r := range acl.WithDefault() {
			if j < len(acl.Rules) {
				c.checkRule(problem.Item(at+".rules", j), r, acl.CPU)
			}
			out.Rules = append(out.Rules, fib.ACLRule{
				Source: r.Source, Destination: r.Destination, Protocol: (*uint8)(r.Protocol), DSCP: r.DSCP, Deny: r.Action == Deny, SetDSCP: r.SetDSCP,
				SourcePorts: (*fib.PortRange)(r.SourcePorts), DestinationPorts: (*fib.PortRange)(r.DestinationPorts),
			})
		}
		c.acls = append(c.acls, out)
	}
}

// judge returns the front ports, with their tags, that an ACL on an interface covers. On a port or a bundle that is every tag.
func (c *Config) judge(at string, id fib.Port, name string, judged map[fib.Port]string) (ports []fib.Port) {
	if c.port(id) == nil {
		c.file.Faultf(at, "there is no port %d", id)
		return nil
	}
	ports = c.FrontOf(id)
	if _, vlan := id.Split(); vlan == 0 {
		untagged := slices.Clone(ports)
		for _, p := range c.Ports[len(c.Ports)-len(c.VLANs)-len(c.Subinterfaces):] {
			ports = append(ports, slices.DeleteFunc(c.FrontOf(p.ID), func(port fib.Port) bool {
				front, tag := port.Split()
				return tag == 0 || !slices.Contains(untagged, front)
			})...)
		}
	}
	for _, port := range ports {
		if front, _ := port.Split(); cmp.Or(judged[port], name) != name {
			c.file.Faultf(at, "the ACL %s already judges what comes in on port %s; join the two", judged[port], c.Ports.Find(front).Label())
			return nil
		}
		judged[port] = name
	}
	return ports
}

// localPrefixes is all that the switch itself answers to.
func (c *Config) localPrefixes() (local []netip.Prefix) {
	for _, text := range []string{"224.0.0.0/4", "255.255.255.255/32", "169.254.0.0/16", "fe80::/10", "ff00::/8"} {
		local = append(local, netip.MustParsePrefix(text))
	}
	for _, a := range c.ownAddresses() {
		local = append(local, netip.PrefixFrom(a, a.BitLen()))
	}
	slices.SortFunc(local, netip.Prefix.Compare)
	return slices.Compact(local)
}

func (c *Config) ownAddresses() (own []netip.Addr) {
	if c.Host != nil {
		own = slices.Clone(c.Host.Addresses)
	}
	for _, p := range c.Ports {
		for _, address := range p.Addresses {
			own = append(own, address.Addr())
		}
	}
	return own
}

func (c *Config) checkRule(at string, r Rule, forCPU bool) {
	const lastDSCP = 63
	f := c.file
	hasPorts := r.Protocol == nil || slices.Contains([]string{"tcp", "udp", "sctp"}, r.Protocol.String())
	switch {
	case r.Action != Permit && r.Action != Deny:
		f.Faultf(at+".action", `%q is neither permit nor deny; to mark packets, permit them with "set-dscp"`, r.Action)
	case r.Source != r.Source.Masked():
		f.Faultf(at+".source", "%s has host bits set; did you mean %s?", r.Source, r.Source.Masked())
	case r.Destination != r.Destination.Masked():
		f.Faultf(at+".destination", "%s has host bits set; did you mean %s?", r.Destination, r.Destination.Masked())
	case r.Source.IsValid() && r.Destination.IsValid() && r.Source.Addr().Is4() != r.Destination.Addr().Is4():
		f.Faultf(at, "its source and its destination are not of one family")
	case !hasPorts && (r.SourcePorts != nil || r.DestinationPorts != nil):
		f.Faultf(at, "%s has no ports", r.Protocol)
	case *cmp.Or(r.DSCP, new(uint8)) > lastDSCP || *cmp.Or(r.SetDSCP, new(uint8)) > lastDSCP:
		f.Faultf(at, "a DSCP is from 0 to %d", lastDSCP)
	case r.SetDSCP != nil && (r.Action == Deny || forCPU):
		f.Faultf(at+".set-dscp", "is for what is permitted on a port, and not in front of the CPU")
	}
}
