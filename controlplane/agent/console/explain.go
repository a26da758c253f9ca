package console

import (
	"context"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// ExplainPrefix is [Console.ShowPrefix], with the rules that chose each used path and what each peer is sent.
func (c Console) ExplainPrefix(ctx context.Context, prefix netip.Prefix) error {
	return c.showOne(ctx, byPrefix(prefix), true)
}

// ExplainAddress does so for the route that packets to this address take.
func (c Console) ExplainAddress(ctx context.Context, address netip.Addr) error {
	return c.showOne(ctx, byAddress(address), true)
}

func (s *session) explained(ctx context.Context, prefix netip.Prefix) (agentapi.Route, error) {
	return gnmitree.One[agentapi.Route](ctx, s, gnmitree.At(agentapi.ExplainPath).Keyed("prefix", prefix.String()))
}

func (s *session) printRulings(rulings []rib.Ruling) {
	for _, r := range rulings {
		s.linef("")
		s.linef("RPA %s (%s):", r.Statement, r.Kind)
		for _, detail := range r.Details {
			s.linef("    %s", detail)
		}
	}
}

func (s *session) printChosen(p rib.PathStatus) {
	for _, why := range p.Chosen {
		s.linef("    used (%s, rule %s): %s", why.Stage, why.Rule, why.Detail)
	}
	if p.Advertised {
		s.linef("    this is the path that is advertised")
	}
}

func (s *session) printSent(list []rib.Sent) {
	s.linef("")
	s.linef("Sent:")
	for _, sent := range list {
		peer := sent.Peer
		if sent.Pending {
			peer += " (not yet written)"
		}
		if sent.Why != nil {
			s.linef("    %s: nothing (%s, rule %s): %s", peer, sent.Why.Stage, sent.Why.Rule, sent.Why.Detail)
		}
		for _, a := range sent.Paths {
			s.linef("    %s: %s", peer, attributesText(a))
		}
	}
}
