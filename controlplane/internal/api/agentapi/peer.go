package agentapi

import (
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/texttable"
)

// Peer is a peer's state.
type Peer struct{ bgp.PeerStatus }

// Note is what is unusual about the peer, or empty.
func (p Peer) Note() string {
	var notes []string
	switch {
	case p.Shut:
		notes = append(notes, strings.TrimSuffix("shut: "+p.ShutMessage, ": "))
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
	if p.Hint != "" {
		notes = append(notes, p.Hint)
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
