package console

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/yamlfile"
)

// findPeer takes a name, or an address that only one peer has.
func (s *session) findPeer(ctx context.Context, name string) (agentapi.Peer, error) {
	peers, err := all[agentapi.Peer](ctx, s, agentapi.PeersPath)
	if err != nil {
		return agentapi.Peer{}, err
	}
	var names []string
	for _, p := range peers {
		if p.Name == name {
			return p, nil
		}
		names = append(names, p.Name)
	}
	if at := slices.DeleteFunc(peers, func(p agentapi.Peer) bool { return p.Address.String() != name }); len(at) == 1 {
		return at[0], nil
	}
	return agentapi.Peer{}, fmt.Errorf("%w %q; %s", errNoPeer, name, yamlfile.Suggest(name, names))
}

var errNoPeer = errors.New("no peer is named")

// peerResult is the answer to a command for a peer.
type peerResult struct {
	Peer            string       `json:"peer"`
	Cleared         bgp.Clearing `json:"cleared,omitempty"`
	Shut            bool         `json:"shut"`
	OutlivesRestart bool         `json:"outlives_restart,omitempty"`
}

// ClearPeer ends a peer's session, which then comes up anew. A soft clear only has both sides send their routes again.
func (c Console) ClearPeer(ctx context.Context, name string, soft bool) error {
	return c.run(ctx, func(s *session) error {
		p, err := s.findPeer(ctx, name)
		if err != nil {
			return err
		}
		how, done := bgp.Hard, "The session with %s is reset."
		if soft {
			how, done = bgp.Soft, "%s is sent our routes again, and is asked for its own."
		}
		if err := gnmitree.Update(ctx, s, agentapi.PeerMember(p.Name, agentapi.ClearMember), how); err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, peerResult{Peer: p.Name, Cleared: how, Shut: p.Shut})
		}
		if soft && p.Session != nil && !slices.Contains(p.Session.Capabilities, "route-refresh") {
			done = "%s is sent our routes again. It lacks route refresh, so it cannot be asked for its own."
		}
		s.linef(done, p.Name)
		return nil
	})
}

// ShutPeer keeps a peer, or all of a range, down. The message, which may be empty, goes to the peer's operator.
func (c Console) ShutPeer(ctx context.Context, name, message string) error {
	return c.setShut(ctx, name, func(s *session, at gnmitree.Path) error { return gnmitree.Update(ctx, s, at, message) }, true)
}

// UnshutPeer undoes [Console.ShutPeer].
func (c Console) UnshutPeer(ctx context.Context, name string) error {
	return c.setShut(ctx, name, func(s *session, at gnmitree.Path) error { return gnmitree.Delete(ctx, s, at) }, false)
}

func (c Console) setShut(ctx context.Context, name string, set func(*session, gnmitree.Path) error, shut bool) error {
	return c.run(ctx, func(s *session) error {
		// The agent also knows its ranges, and their peers that are away.
		p, unknown := s.findPeer(ctx, name)
		if unknown == nil {
			name = p.Name
		}
		if err := set(s, agentapi.PeerMember(name, agentapi.ShutMember)); err != nil {
			if errors.Is(unknown, errNoPeer) && status.Code(err) == codes.NotFound {
				return unknown
			}
			return err
		}
		if p, _ := s.findPeer(ctx, name); !shut && p.Disabled {
			return fmt.Errorf("%s stays down, since its range is shut or the agent's file has it disabled", name)
		}
		switch {
		case s.json:
			return writeJSON(s, peerResult{Peer: name, Shut: shut, OutlivesRestart: shut && s.System.KeepsChanges})
		case shut:
			s.linef(`%s is shut, until "headgate peer unshut".`, name)
			s.noteLoss()
		default:
			s.linef("%s may come up again.", name)
		}
		return nil
	})
}

func (s *session) noteLoss() {
	if !s.System.KeepsChanges {
		s.linef("A restart LOSES that, since the agent has no state-dir.")
	}
}

// SetDrained has the peers use this switch only as a last resort, or ends every drain that was made through the API.
func (c Console) SetDrained(ctx context.Context, drained bool) error {
	return c.run(ctx, func(s *session) error {
		if err := gnmitree.Update(ctx, s, gnmitree.At(agentapi.DrainedPath), drained); err != nil {
			return err
		}
		switch is, err := one[bool](ctx, s, agentapi.DrainedPath); {
		case err != nil:
			return err
		case is != drained:
			return fmt.Errorf(`%s stays drained, since its file says "drained: true"`, s.System.Name)
		case s.json:
			return writeJSON(s, struct {
				Drained         bool `json:"drained"`
				OutlivesRestart bool `json:"outlives_restart"`
			}{is, s.System.KeepsChanges})
		case drained:
			s.linef(`%s is drained. Watch its traffic leave with "headgate show counters".`, s.System.Name)
			s.noteLoss()
		default:
			s.linef("%s is not drained.", s.System.Name)
		}
		return nil
	})
}

// LogLevel prints the least level that the agent logs, after changing it until the next start unless level is empty.
func (c Console) LogLevel(ctx context.Context, level string) error {
	return c.run(ctx, func(s *session) error {
		if level != "" {
			if err := gnmitree.Update(ctx, s, gnmitree.At(agentapi.LogLevelPath), level); err != nil {
				return err
			}
		}
		now, err := one[string](ctx, s, agentapi.LogLevelPath)
		switch {
		case err != nil:
			return err
		case s.json:
			return writeJSON(s, map[string]string{"log_level": now})
		}
		s.linef("%s logs from the level %s up.", s.System.Name, now)
		return nil
	})
}
