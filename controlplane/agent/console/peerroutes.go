package console

import (
	"context"
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowReceived lists a peer's routes as it sent them, and why any is not used.
func (c Console) ShowReceived(ctx context.Context, peer string) error {
	return c.showPeerTable(ctx, peer, rib.Received)
}

// ShowAccepted lists those that passed the import policy, as that left them.
func (c Console) ShowAccepted(ctx context.Context, peer string) error {
	return c.showPeerTable(ctx, peer, rib.Accepted)
}

// ShowAdvertised lists the routes that a peer is sent, as it gets them.
func (c Console) ShowAdvertised(ctx context.Context, peer string) error {
	return c.showPeerTable(ctx, peer, rib.Advertised)
}

func (c Console) showPeerTable(ctx context.Context, name string, which rib.Table) error {
	return c.run(ctx, func(s *session) error {
		p, err := s.findPeer(ctx, name)
		switch {
		case err != nil:
			return err
		case s.json:
			return s.streamJSON(ctx, agentapi.PeerTable(p.Name, which))
		}
		table := texttable.New("", "Prefix", "Next hop", "AS path", "Origin", ">Pref", ">MED", ">Bandwidth", "Communities", "Note")
		count, err := streamTable(ctx, s, agentapi.PeerTable(p.Name, which), table, addPeerRoute)
		s.linef("%s %s; %s is %s.", texttable.Count(count, "prefix"), which, p.Name, p.State)
		return err
	})
}

func addPeerRoute(table *texttable.Table, r agentapi.PeerRoute) {
	for _, p := range r.Paths {
		var marks, note string
		if p.Stale {
			marks = "S"
		}
		if p.Used {
			marks += ">"
		}
		if p.Why != nil {
			note = fmt.Sprintf("not used (%s, rule %s)", p.Why.Stage, p.Why.Rule)
		}
		table.AddText(marks, r.Prefix.String(), routetext.Address(p.NextHop), p.ASPath, p.Origin.String(), routetext.Optional(p.LocalPref),
			routetext.Optional(p.MED), routetext.Optional(p.LinkBandwidth), strings.Trim(fmt.Sprint(p.Communities), "[]"), note)
	}
}
