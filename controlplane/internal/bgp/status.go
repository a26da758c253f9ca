package bgp

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/attr"
	"github.com/headgate/headgate/controlplane/internal/rib"
)

// State is a peer's state (RFC 4271 section 8.2.2).
type State string

// The states.
const (
	Idle        State = "idle"
	Connect     State = "connect"
	Active      State = "active"
	OpenSent    State = "open-sent"
	OpenConfirm State = "open-confirm"
	Established State = "established"
)

// PeerStatus is what is known of a peer. Its text is safe for a terminal.
type PeerStatus struct {
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
	ASN     attr.ASN   `json:"asn"`
	State   State      `json:"state"`
	// Since is when the session last came up or went down, or the peer was configured.
	Since time.Time `json:"since"`
	// Flaps counts the established sessions that have ended.
	Flaps     uint64 `json:"flaps"`
	LastError string `json:"last_error,omitempty"`
	rib.PeerCounts
	UpdatesReceived uint64 `json:"updates_received"`
	UpdatesSent     uint64 `json:"updates_sent"`
	// MalformedUpdates were survived as RFC 7606 says; LastMalformed tells of the last.
	MalformedUpdates uint64 `json:"malformed_updates"`
	LastMalformed    string `json:"last_malformed,omitempty"`
	// Session is nil unless the peer is established.
	Session *SessionStatus `json:"session,omitempty"`
}

// SessionStatus is what an established session has negotiated.
type SessionStatus struct {
	RouterID     netip.Addr    `json:"router_id"`
	LocalAddress netip.Addr    `json:"local_address"`
	HoldTime     Duration      `json:"hold_time"`
	Families     []attr.Family `json:"families"`
	// Capabilities names those in use, such as four-octet-as or add-path-send.
	Capabilities []string `json:"capabilities"`
	// EndOfRIB is the families for which the peer has sent its whole table.
	EndOfRIB []attr.Family `json:"end_of_rib,omitempty"`
	// NoNextHop is the families in which we lack a next hop of our own for
	// this peer, so that routes which need one are not advertised.
	NoNextHop []attr.Family `json:"no_next_hop,omitempty"`
}
