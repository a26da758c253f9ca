package console

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowPeers lists the BGP sessions.
func (c Console) ShowPeers(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		peers, err := all[agentapi.Peer](ctx, s, agentapi.PeersPath)
		if err != nil {
			return err
		}
		ranges, err := all[bgp.RangeStatus](ctx, s, agentapi.RangesPath)
		if err != nil && status.Code(err) != codes.NotFound { // an older agent has none
			return err
		}
		if s.json {
			return writeJSON(s, struct {
				System agentapi.System   `json:"system"`
				Peers  []agentapi.Peer   `json:"peers"`
				Ranges []bgp.RangeStatus `json:"ranges,omitempty"`
			}{s.System, peers, ranges})
		}
		table, up := texttable.New("Peer", "Address", ">AS", "State", ">For", ">Received", ">Accepted", ">Advertised", ">Flaps", "Note"), 0
		for _, p := range peers {
			if p.Session != nil {
				up, p.Address = up+1, p.Session.RemoteAddress
			}
			table.Add(p.Name, p.Address, p.ASN, p.State, age(time.Since(p.Since)), p.Received, p.Accepted, p.Advertised, p.Flaps, p.Note())
		}
		s.linef("%s, AS %d, router ID %s: %d of %s established", s.System.Name, s.System.ASN, s.System.RouterID, up, texttable.Count(len(peers), "peer"))
		for _, r := range ranges {
			s.linef("The range %s has %d of at most %s.", r.Name, r.Peers, texttable.Count(r.Limit, "peer"))
		}
		s.noteState()
		if len(peers) == 0 {
			return nil
		}
		s.linef("")
		return table.Print(s.out)
	})
}

// noteState tells what is unusual about the agent as a whole.
func (s *session) noteState() {
	switch s.System.Phase {
	case agentapi.Starting:
		s.linef("Starting: BGP begins once the switch has been read.")
	case agentapi.Restarting:
		s.linef("Restarting: the switch's routes are held, and none is advertised, until every peer has sent its table.")
	default:
	}
	if s.System.Drained {
		s.linef("Drained: peers use this switch only as a last resort.")
	}
	if s.System.ReloadError != "" {
		s.linef("The last reload was refused: %s", s.System.ReloadError)
	}
}

func age(d time.Duration) string {
	seconds := int(max(d, 0).Seconds())
	if days := seconds / 86400; days > 0 {
		return fmt.Sprintf("%dd%02dh", days, seconds/3600%24)
	}
	return fmt.Sprintf("%02d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
}
