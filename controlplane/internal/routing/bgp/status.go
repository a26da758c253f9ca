package bgp

import (
	"cmp"
	"iter"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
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
	// ASN is 0 for a peer that may have any, until it has had a session.
	ASN     attr.ASN `json:"asn"`
	State   State    `json:"state"`
	Passive bool     `json:"passive"`
	// Disabled is set by the configuration, or because the peer is Shut by a command.
	Disabled    bool   `json:"disabled"`
	Shut        bool   `json:"shut,omitempty"`
	ShutMessage string `json:"shut_message,omitempty"`
	Group       string `json:"group,omitempty"`
	// Range is the one that it has called from, if any.
	Range netip.Prefix `json:"range,omitzero"`
	// Since is when the session last came up or went down, or the peer was configured.
	Since time.Time `json:"since"`
	// Flaps counts the established sessions that have ended.
	Flaps     uint64 `json:"flaps"`
	LastError string `json:"last_error,omitempty"`
	// Hint is a guess at a fault that no message names.
	Hint string `json:"hint,omitempty"`
	rib.PeerCounts
	UpdatesReceived uint64 `json:"updates_received"`
	UpdatesSent     uint64 `json:"updates_sent"`
	// Sending says that changes for the peer have yet to be written to its connection.
	Sending bool `json:"sending"`
	// MalformedUpdates were survived as RFC 7606 says; LastMalformed tells of the last.
	MalformedUpdates uint64 `json:"malformed_updates"`
	LastMalformed    string `json:"last_malformed,omitempty"`
	// Session is nil unless the peer is established.
	Session *SessionStatus `json:"session,omitempty"`
	// BFD is nil unless the peer has it.
	BFD *bfd.Status `json:"bfd,omitempty"`
}

// SessionStatus is what an established session has negotiated.
type SessionStatus struct {
	RouterID netip.Addr `json:"router_id"`
	// RemoteAddress differs from the configured one for an unnumbered peer.
	RemoteAddress netip.Addr    `json:"remote_address"`
	LocalAddress  netip.Addr    `json:"local_address"`
	HoldTime      Duration      `json:"hold_time"`
	Families      []attr.Family `json:"families"`
	// Capabilities names those in use, such as four-octet-as or add-path-send.
	Capabilities []string `json:"capabilities"`
	// EndOfRIB is the families for which the peer has sent its whole table.
	EndOfRIB []attr.Family `json:"end_of_rib,omitempty"`
	// NoNextHop is the families in which we lack a next hop of our own for
	// this peer, so that routes which need one are not advertised.
	NoNextHop []attr.Family `json:"no_next_hop,omitempty"`
}

// Peers returns every peer, in the order of the configuration.
func (s *Speaker) Peers() []PeerStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := make([]PeerStatus, len(s.peers))
	for i, p := range s.peers {
		st := p.status
		st.Name, st.Address, st.ASN = p.Label(), p.Address, cmp.Or(p.ASN.Number(s.cfg.ASN), p.heardAS)
		st.Passive, st.Disabled, st.Shut, st.ShutMessage, st.Group, st.Range = p.Passive, p.Disabled, p.shut, p.farewell, p.Group, p.Range
		st.State, st.PeerCounts, st.UpdatesSent = s.state(p), s.rib.Counts(p.id), p.updatesSent.Load()
		st.BFD = p.bfdStatus()
		if st.State == Established {
			st.Sending = s.rib.Pending(p.id) || p.established.writing.Load()
			st.Session = new(p.established.agreed.status())
			st.Session.RemoteAddress = p.remote
			st.Session.EndOfRIB, st.Session.NoNextHop = s.rib.EndOfRIB(p.id).List(), s.rib.NoNextHop(p.id).List()
		}
		list[i] = st
	}
	return list
}

// state is that of the peer's most advanced connection.
func (s *Speaker) state(p *peer) State {
	switch {
	case !s.admits(p):
		return Idle
	case p.established != nil:
		return Established
	case p.confirming():
		return OpenConfirm
	case len(p.sessions) > 0:
		return OpenSent
	case p.dialing.Load() > 0:
		return Connect
	}
	return Active
}

// Summary returns the size of the RIB.
func (s *Speaker) Summary() rib.Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.Summary()
}

// Route returns exactly this prefix.
func (s *Speaker) Route(p netip.Prefix) (rib.RouteStatus, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.Route(p)
}

// LongestMatch returns the longest prefix with a path that covers the address.
func (s *Speaker) LongestMatch(a netip.Addr) (rib.RouteStatus, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.LongestMatch(a)
}

// Routes yields every route in the order of netip.Prefix.Compare. It reads a
// page at a time and holds no lock while it yields, so it is not a snapshot.
func (s *Speaker) Routes() iter.Seq[rib.RouteStatus] {
	return func(yield func(rib.RouteStatus) bool) {
		var routes []rib.RouteStatus
		for prefixes := s.Prefixes(); len(prefixes) > 0; {
			routes, prefixes = s.appendRoutes(routes[:0], prefixes)
			for _, route := range routes {
				if !yield(route) {
					return
				}
			}
		}
	}
}

// pathsPerTurn bounds the work of describing routes under the lock, however many paths each has.
const pathsPerTurn = 256

// appendRoutes describes the first few prefixes, and returns the rest.
func (s *Speaker) appendRoutes(routes []rib.RouteStatus, prefixes []netip.Prefix) ([]rib.RouteStatus, []netip.Prefix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for paths := 0; paths < pathsPerTurn && len(prefixes) > 0; prefixes = prefixes[1:] {
		route, ok := s.rib.Route(prefixes[0])
		if ok {
			routes = append(routes, route)
		}
		paths += 1 + len(route.Paths)
	}
	return routes, prefixes
}
