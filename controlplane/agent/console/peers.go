package console

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowPeers lists the BGP sessions.
func (c Console) ShowPeers(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		peers, err := all[agentapi.Peer](ctx, s, agentapi.PeersPath)
		if err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, struct {
				System agentapi.System `json:"system"`
				Peers  []agentapi.Peer `json:"peers"`
			}{s.System, peers})
		}
		table, up := texttable.New("Peer", "Address", ">AS", "State", ">For", ">Received", ">Accepted", ">Advertised", ">Flaps", "Note"), 0
		for _, p := range peers {
			if p.Session != nil {
				up, p.Address = up+1, p.Session.RemoteAddress
			}
			table.Add(p.Name, p.Address, p.ASN, p.State, age(time.Since(p.Since)), p.Received, p.Accepted, p.Advertised, p.Flaps, peerNote(p))
		}
		s.linef("%s, AS %d, router ID %s: %d of %s established", s.System.Name, s.System.ASN, s.System.RouterID, up, texttable.Count(len(peers), "peer"))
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
	if s.System.ReloadError != "" {
		s.linef("The last reload was refused: %s", s.System.ReloadError)
	}
}

func peerNote(p agentapi.Peer) string {
	var notes []string
	switch {
	case p.Disabled:
		notes = append(notes, "disabled")
	case p.Session == nil && p.LastError != "":
		notes = append(notes, p.LastError)
	case p.Session == nil && p.Passive:
		notes = append(notes, "waiting for the peer to connect")
	case p.Session != nil:
		for _, family := range p.Session.NoNextHop {
			notes = append(notes, fmt.Sprintf("set next-hop-%s to advertise %[1]s routes", family))
		}
	}
	if p.BFD != nil {
		notes = append(notes, strings.TrimSuffix(fmt.Sprintf("BFD %s: %s", p.BFD.State, p.BFD.Problem), ": "))
	}
	if p.Stale > 0 {
		notes = append(notes, texttable.Count(p.Stale, "stale path"))
	}
	if p.MalformedUpdates > 0 {
		notes = append(notes, fmt.Sprintf("%d malformed, the last: %s", p.MalformedUpdates, p.LastMalformed))
	}
	return strings.Join(notes, "; ")
}

func age(d time.Duration) string {
	seconds := int(max(d, 0).Seconds())
	if days := seconds / 86400; days > 0 {
		return fmt.Sprintf("%dd%02dh", days, seconds/3600%24)
	}
	return fmt.Sprintf("%02d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
}
