package bgp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/problem"
)

const defaultEndOfRIBTimeout = 120 * time.Second

// LongestStart is how long the peers' tables are waited for.
func (c *Config) LongestStart() time.Duration { return c.EndOfRIBTimeout.or(defaultEndOfRIBTimeout) }

// programs has the policies by name.
type programs map[string]*filter.Program

// noPolicy stands in for one that an external peer must have, and lacks.
var noPolicy = filter.Compile(filter.Policy{Name: "(none, under ebgp-requires-policy)", Default: filter.Reject}, filter.Live)

// ForRIB returns what a speaker gives its RIB for a valid configuration that has no range, with the peers in order.
func (c *Config) ForRIB() (rib.Config, []rib.PeerConfig) {
	programs, peers := c.programs(), make([]rib.PeerConfig, len(c.Peers))
	for i := range c.Peers {
		peers[i] = c.peerForRIB(&c.Peers[i], programs)
	}
	return c.forRIB(programs), peers
}

func (c *Config) programs() programs {
	all := programs{}
	for _, p := range c.Policies {
		all[p.Name] = filter.Compile(c.Lists.Bind("", p, new(problem.List)), c.State) // Validate has found no fault
	}
	return all
}

func (c *Config) peerForRIB(p *Peer, programs programs) rib.PeerConfig {
	in, out := c.Staged.For(cmp.Or(p.rangeName, p.Label()), c.State)
	in, out = programs[p.Import].Then(in), out.Then(programs[p.Export])
	asn := p.ASN.Number(c.ASN)
	if c.RequirePolicy && asn != c.ASN {
		in, out = cmp.Or(in, noPolicy), cmp.Or(out, noPolicy)
	}
	return rib.PeerConfig{
		Name: p.Label(), Address: p.Address, ASN: asn, Disabled: p.Disabled, Client: p.RouteReflectorClient, Role: p.Role, LocalAS: rib.LocalAS(p.LocalAS),
		In: rib.Ingress{Policy: in, AllowOwnAS: int(p.AllowOwnAS), EnforceFirstAS: p.EnforceFirstAS, Bandwidth: p.LinkBandwidth.Value},
		Out: rib.Egress{
			Policy: out, NextHopSelf: p.NextHopSelf, NextHop: [...]netip.Addr{p.NextHopIPv4, p.NextHopIPv6},
			NoBandwidth: p.SendLinkBandwidth == BandwidthOff, TransitiveBandwidth: p.SendLinkBandwidth == BandwidthTransitive,
			// No policy sees that default route, so none can act on the state.
			Default: attr.Families(p.DefaultOriginate), DefaultDrained: p.DefaultOriginate != 0 && c.State != filter.Live,
			PrivateAS: p.RemovePrivateAS.forRIB(), OverrideAS: p.ASOverride,
		},
	}
}

func (c *Config) forRIB(programs programs) rib.Config {
	// A state that no term acts on must still take the switch out of service.
	unheeded := c.State != filter.Live && !c.Staged.ReadsState() && !slices.ContainsFunc(c.Policies, filter.Policy.ReadsState)
	redistribution := func(r Redistribution) rib.Redistribution {
		return rib.Redistribution{On: r.on, Policy: programs[r.policy]}
	}
	out := rib.Config{
		ASN: c.ASN, RouterID: attr.RouterID(c.RouterID), MaxPaths: int(c.MaxPaths), Drained: c.Drained || unheeded,
		BandwidthTolerance: c.LinkBandwidthTolerance, EndOfRIBTimeout: c.LongestStart(),
		Connected: redistribution(c.Redistribute.Connected), Static: redistribution(c.Redistribute.Static),
		SameAS: c.MultipathRelax != nil && !*c.MultipathRelax, Ranges: c.hasRanges(),
	}
	for _, o := range c.Originate {
		own := rib.Originated{Prefix: o.Prefix, Discard: o.Discard}
		own.Set.Communities.Add(o.Communities...)
		if o.LinkBandwidth != nil {
			own.Set.SetBandwidth(*o.LinkBandwidth)
		}
		if !programs[o.Policy].Run(o.Prefix, &own.Set, c.ASN).Rejected {
			out.Originate = append(out.Originate, own)
		}
	}
	for _, a := range c.Aggregates {
		own := rib.Aggregate{Prefix: a.Prefix, SummaryOnly: a.SummaryOnly}
		own.Communities.Add(a.Communities...)
		out.Aggregates = append(out.Aggregates, own)
	}
	return out
}
