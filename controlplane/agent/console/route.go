package console

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// query asks for one route, and absent is the error where there is none.
type query struct {
	path   gnmitree.Path
	absent error
}

func byPrefix(prefix netip.Prefix) query {
	return query{
		gnmitree.At(agentapi.RoutesPath).Keyed("prefix", prefix.String()),
		fmt.Errorf("there is no route for exactly %s; ask for %s to see the longest match", prefix, prefix.Addr()),
	}
}

func byAddress(address netip.Addr) query {
	return query{gnmitree.At(agentapi.LookupPath).Keyed("address", address.String()), fmt.Errorf("no route covers %s", address)}
}

// ShowPrefix tells of exactly this prefix: its paths, and how it forwards.
func (c Console) ShowPrefix(ctx context.Context, prefix netip.Prefix) error {
	return c.showOne(ctx, byPrefix(prefix), false)
}

// ShowAddress does so for the route that packets to this address take.
func (c Console) ShowAddress(ctx context.Context, address netip.Addr) error {
	return c.showOne(ctx, byAddress(address), false)
}

func (c Console) showOne(ctx context.Context, q query, explaining bool) error {
	return c.run(ctx, func(s *session) error {
		r, err := gnmitree.One[agentapi.Route](ctx, s, q.path)
		if err == nil && explaining {
			r, err = s.explained(ctx, r.Prefix)
		}
		switch {
		case errors.Is(err, gnmitree.ErrNotFound):
			return q.absent
		case err != nil:
			return err
		case s.json:
			return writeJSON(s, map[string][]agentapi.Route{"routes": {r}})
		}
		s.linef("%s", routetext.JoinNotes(r.Prefix.String()+": "+fate(r.Forwarding), routetext.Note(r)))
		if err := s.printForwarding(r.Forwarding); err != nil || r.BGP == nil {
			return err
		}
		if r.BGP.AdvertisedBandwidth != nil {
			s.linef("")
			s.linef("Link bandwidth to advertise: %v", *r.BGP.AdvertisedBandwidth)
		}
		s.printRulings(r.BGP.RPAs)
		for _, p := range r.BGP.Paths {
			s.printPath(p)
			if explaining {
				s.printChosen(p)
			}
		}
		if explaining {
			s.printSent(r.BGP.Sent)
		}
		return nil
	})
}

func fate(f *agentapi.Forwarding) string {
	if f == nil || !f.Installed {
		return "not in the switch"
	}
	parts := []string{"in the switch"}
	if f.Owner == routing.Connected.Name || f.Owner == routing.StaticOwner {
		parts = append(parts, string(f.Owner))
	}
	if f.Action == agentapi.Local {
		parts = append(parts, "accepted by this switch")
	}
	if f.Class != 0 {
		parts = append(parts, fmt.Sprintf("class %d", f.Class))
	}
	if f.Group != 0 {
		parts = append(parts, fmt.Sprintf("group %d", f.Group))
	}
	if len(f.NextHops) > 1 && !f.Degraded {
		parts = append(parts, "error "+texttable.Percent(f.Error))
	}
	return strings.Join(parts, ", ")
}

func (s *session) printForwarding(f *agentapi.Forwarding) error {
	if f == nil || len(f.NextHops) == 0 {
		return nil
	}
	table := texttable.New("Next hop", ">Port", "MAC", ">Wanted", ">Installed", ">Weight")
	for _, h := range f.NextHops {
		table.Add(routetext.HopName(h.NextHop), h.Port, h.MAC, texttable.Percent(h.WantedShare), texttable.Percent(h.InstalledShare), h.InstalledWeight)
	}
	s.linef("")
	return table.Print(s.out)
}

func (s *session) printPath(p rib.PathStatus) {
	title := p.Peer
	if p.PathID != 0 {
		title += fmt.Sprintf(", path %d", p.PathID)
	}
	if p.LongLivedStale {
		title += ", long-lived stale"
	}
	s.linef("")
	s.linef("%-4s%s", routetext.Marks(p), title)
	s.linef("    received: %s", attributesText(p.Received))
	if p.Effective != nil {
		s.linef("    after policy: %s", attributesText(*p.Effective))
	}
	if p.Via.IsValid() {
		s.linef("    the next hop resolves through %s", p.Via)
	}
	if p.Why != nil {
		s.linef("    not used (%s, rule %s): %s", p.Why.Stage, p.Why.Rule, p.Why.Detail)
	}
}

func attributesText(a rib.Attributes) string {
	var parts []string
	add := func(name, value string) {
		if value != "" && value != "-" && value != "[]" {
			parts = append(parts, name+" "+strings.Trim(value, "[]"))
		}
	}
	add("next hop", routetext.Address(a.NextHop))
	add("AS path", a.ASPath)
	add("origin", a.Origin.String())
	add("local-pref", routetext.Optional(a.LocalPref))
	add("MED", routetext.Optional(a.MED))
	add("bandwidth", routetext.Optional(a.LinkBandwidth))
	add("communities", fmt.Sprint(a.Communities))
	add("originator", routetext.Address(a.OriginatorID))
	add("clusters", fmt.Sprint(a.ClusterList))
	if a.OnlyToCustomer != 0 {
		add("only to customers of AS", fmt.Sprint(a.OnlyToCustomer))
	}
	if a.AtomicAggregate {
		parts = append(parts, "atomic aggregate")
	}
	return strings.Join(parts, ", ")
}
