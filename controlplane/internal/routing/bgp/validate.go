package bgp

import (
	"fmt"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
)

// Problem is a fault in a Config: Path is its YAML path, such as
// $.peers[2].asn, which may name a key that is missing.
type Problem = problem.Problem

const (
	maxPeers       = 16384
	maxPasswordLen = 80 // TCP_MD5SIG_MAXKEYLEN
)

// Validate returns every problem in the configuration.
func (c *Config) Validate() []Problem {
	var ps problem.List
	checkASN("$.asn", c.ASN, &ps)
	if !c.RouterID.Is4() || c.RouterID.IsUnspecified() {
		ps.Addf("$.router-id", "a router ID is needed, written as an IPv4 address other than 0.0.0.0")
	}
	if t := c.LinkBandwidthTolerance; t != 0 && !(t >= 0.001 && t <= 0.5) {
		ps.Addf("$.link-bandwidth-tolerance", "must be a fraction from 0.001 to 0.5, such as 0.05")
	}
	policies := map[string]bool{}
	for i := range c.Policies {
		p, at := &c.Policies[i], fmt.Sprintf("$.policies[%d]", i)
		if policies[p.Name] {
			ps.Addf(at+".name", "another policy is already named %q", p.Name)
		}
		policies[p.Name] = true
		bound := c.Lists.Bind(at, *p, &ps)
		bound.Check(at, &ps)
	}
	c.Lists.Check(&ps)
	checkPolicy("$.redistribute.connected", c.Redistribute.Connected.policy, policies, &ps)
	checkPolicy("$.redistribute.static", c.Redistribute.Static.policy, policies, &ps)
	c.checkPeers(policies, &ps)
	c.checkStaged(&ps)
	prefixes := map[netip.Prefix]bool{}
	for i, o := range c.Originate {
		at := fmt.Sprintf("$.originate[%d]", i)
		checkOwnPrefix(at, o.Prefix, o.Communities, prefixes, &ps)
		checkPolicy(at+".policy", o.Policy, policies, &ps)
		if o.LinkBandwidth != nil && !o.LinkBandwidth.Valid() {
			ps.Addf(at+".link-bandwidth", "must be 0 or more")
		}
	}
	for i, a := range c.Aggregates {
		checkOwnPrefix(fmt.Sprintf("$.aggregates[%d]", i), a.Prefix, a.Communities, prefixes, &ps)
	}
	return ps
}

func checkPolicy(at, name string, policies map[string]bool, ps *problem.List) {
	if name != "" && !policies[name] {
		ps.Addf(at, "there is no policy named %q", name)
	}
}

func (c *Config) checkStaged(ps *problem.List) {
	if c.Staged == nil {
		return
	}
	var names []string
	for i := range c.Peers {
		names = append(names, c.Peers[i].Label())
	}
	if err := c.Staged.Fits(names); err != nil {
		ps.Addf("$.staged-policy", "%v", err)
	}
}

func checkASN(at string, asn attr.ASN, ps *problem.List) {
	switch asn {
	case 0:
		ps.Addf(at, "an AS number from 1 to 4294967295 is needed")
	case attr.ASTrans:
		ps.Addf(at, "%d is reserved (AS_TRANS); give the real four-octet number", asn)
	}
}

func checkOwnPrefix(at string, p netip.Prefix, cs []attr.Community, seen map[netip.Prefix]bool, ps *problem.List) {
	switch {
	case !p.IsValid():
		ps.Addf(at+".prefix", "a prefix is needed")
	case p != p.Masked():
		ps.Addf(at+".prefix", "%s has host bits set; did you mean %s?", p, p.Masked())
	case seen[p]:
		ps.Addf(at+".prefix", "%s is already originated or aggregated", p)
	}
	seen[p] = true
	filter.CheckCommunities(at+".communities", cs, ps)
}

func (c *Config) checkPeers(policies map[string]bool, ps *problem.List) {
	if len(c.Peers) > maxPeers {
		ps.Addf("$.peers", "there are %d peers; the limit is %d", len(c.Peers), maxPeers)
		return
	}
	names, byAddress := map[string]bool{}, map[netip.Addr][]*Peer{}
	for i := range c.Peers {
		p, at := &c.Peers[i], fmt.Sprintf("$.peers[%d]", i)
		p.checkAddresses(at, ps)
		p.checkSettings(at, c.ASN, ps)
		checkPolicy(at+".import", p.Import, policies, ps)
		checkPolicy(at+".export", p.Export, policies, ps)
		if !p.Address.IsValid() && !p.Range.IsValid() {
			continue
		}
		if names[p.Label()] {
			ps.Addf(at+".name", "another peer is already named %q", p.Label())
		}
		names[p.Label()] = true
		if p.Range.IsValid() {
			c.checkRange(at, i, ps)
			continue
		}
		for _, other := range byAddress[p.Address] {
			if other.LocalAddress == p.LocalAddress {
				ps.Addf(at+".address", "peer %q has this address too; parallel sessions need different addresses or local addresses", other.Label())
			} else if other.Password != p.Password {
				ps.Addf(at+".password", "peer %q has the same address, so it must have the same password", other.Label())
			}
		}
		byAddress[p.Address] = append(byAddress[p.Address], p)
	}
}

func (p *Peer) checkAddresses(at string, ps *problem.List) {
	if !p.Address.IsValid() && !p.Range.IsValid() {
		ps.Addf(at+".address", "the peer's IP address is needed")
	}
	if p.Limit != 0 && !p.Range.IsValid() {
		ps.Addf(at+".limit", "is the most peers of a range; for the most routes of a peer, set prefix-limit")
	}
	for _, f := range []struct {
		key  string
		addr netip.Addr
	}{{"address", p.Address}, {"local-address", p.LocalAddress}, {"next-hop-ipv4", p.NextHopIPv4}, {"next-hop-ipv6", p.NextHopIPv6}} {
		if f.addr.IsUnspecified() || f.addr.IsMulticast() || f.addr.Is4In6() {
			ps.Addf(at+"."+f.key, "%s is not a plain unicast address", f.addr)
		}
	}
	if p.Address.Is6() && p.Address.IsLinkLocalUnicast() && p.Address.Zone() == "" {
		ps.Addf(at+".address", "a link-local address needs its interface, as in %s%%eth0", p.Address)
	}
	if p.Address.IsValid() && p.LocalAddress.IsValid() && p.LocalAddress.Is4() != p.Address.Is4() {
		ps.Addf(at+".local-address", "%s is not of the same family as the peer's address", p.LocalAddress)
	}
	if p.unnumbered() && p.LocalAddress.IsValid() {
		ps.Addf(at+".local-address", "an unnumbered peer is spoken to from its port's link-local address")
	}
	if p.NextHopIPv6.Is4() {
		ps.Addf(at+".next-hop-ipv6", "%s is not an IPv6 address", p.NextHopIPv6)
	}
}

func (p *Peer) checkSettings(at string, own attr.ASN, ps *problem.List) {
	if p.ASN < External {
		checkASN(at+".asn", attr.ASN(p.ASN), ps)
	}
	p.checkKind(at, own, ps)
	if strings.ContainsFunc(p.Name, unicode.IsControl) {
		ps.Addf(at+".name", "a name cannot hold control characters")
	}
	for _, f := range []struct {
		key         string
		value       Duration
		least, most float64
	}{ // The upper bounds are what an OPEN can carry.
		{"hold-time", p.HoldTime, 3, 1<<16 - 1},
		{"restart-time", p.RestartTime, 1, 1<<12 - 1},
		{"long-lived-stale-time", p.LongLivedStaleTime, 1, 1<<24 - 1},
	} {
		if d := time.Duration(f.value).Seconds(); d != 0 && (d < f.least || d > f.most) {
			ps.Addf(at+"."+f.key, "must be from %d to %d seconds", int(f.least), int(f.most))
		}
	}
	if p.ConnectRetry != 0 && time.Duration(p.ConnectRetry) < 10*time.Millisecond {
		ps.Addf(at+".connect-retry", "must be at least 10ms")
	}
	if len(p.Password) > maxPasswordLen {
		ps.Addf(at+".password", "is longer than %d bytes", maxPasswordLen)
	}
	p.BFD.Check(at+".bfd", ps)
	if p.BFD.On() && p.TTLSecurity > 1 {
		ps.Addf(at+".bfd", "is for a peer one hop away, and ttl-security allows %d", p.TTLSecurity)
	}
	if p.LongLivedStaleTime != 0 && !p.graceful() {
		ps.Addf(at+".long-lived-stale-time", "needs graceful-restart")
	}
	if p.GracefulNotification && !p.graceful() {
		ps.Addf(at+".graceful-notification", "needs graceful-restart")
	}
}

// checkKind refuses the keys that are only for the other kind of peer.
func (p *Peer) checkKind(at string, own attr.ASN, ps *problem.List) {
	asn := p.ASN.Number(own)
	if p.RouteReflectorClient && asn != own {
		ps.Addf(at+".route-reflector-client", "only an internal peer, with our own ASN, can be a client")
	}
	for _, key := range []struct {
		name string
		set  bool
	}{{"local-as", p.LocalAS != LocalAS{}}, {"role", p.Role != attr.NoRole}, {"remove-private-as", p.RemovePrivateAS != 0}, {"as-override", p.ASOverride}} {
		if key.set && asn == own {
			ps.Addf(at+"."+key.name, "is only for an external peer")
		}
	}
	if local := p.LocalAS.ASN; p.LocalAS != (LocalAS{}) {
		checkASN(at+".local-as", local, ps)
		if local != 0 && (local == own || local == asn) {
			ps.Addf(at+".local-as", "must differ from our own ASN and from the peer's")
		}
	}
	if p.StrictRole && p.Role == attr.NoRole {
		ps.Addf(at+".strict-role", "needs role")
	}
}

// Label is its name or, where it has none, its range or its address.
func (p *Peer) Label() string {
	switch {
	case p.Name != "":
		return p.Name
	case p.Range.IsValid():
		return p.Range.String()
	}
	return p.Address.String()
}

func (p *Peer) graceful() bool { return p.GracefulRestart == nil || *p.GracefulRestart }
