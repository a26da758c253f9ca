package inject

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/headgate/headgate/internal/texttable"
)

// Report says what a replay sent. It marshals as the answer of "headgate inject --json", and its String is for a terminal.
type Report interface{ fmt.Stringer }

type report struct {
	Sessions []sessionReport `json:"sessions"`
	NextHops []mappedHop     `json:"next_hops"`
	Omitted  omitted         `json:"omitted"`
}

// sessionReport is a recorded peer, the agent's peer that it spoke as, and what it sent.
type sessionReport struct {
	RecordedAddress netip.Addr `json:"recorded_address"`
	RecordedASN     uint32     `json:"recorded_asn"`
	Peer            string     `json:"peer"`
	Address         netip.Addr `json:"address"`
	ASN             uint32     `json:"asn"`
	Announced       int        `json:"announced"`
	Withdrawn       int        `json:"withdrawn"`
	// PathsCollapsed says that the agent's peer lacks add-path, so only the
	// latest of a prefix's recorded paths stands.
	PathsCollapsed bool `json:"paths_collapsed,omitempty"`
}

// mappedHop says which neighbour stands for a recorded next hop, in the routes of one family.
type mappedHop struct {
	Family   string     `json:"family"`
	Recorded netip.Addr `json:"recorded"`
	Neighbor netip.Addr `json:"neighbor"`
}

// omitted counts what was in the file and was not sent.
type omitted struct {
	// Peers were past [Options.Peers], and PeersWithoutPlace past the agent's.
	Peers             int `json:"peers"`
	PeersWithoutPlace int `json:"peers_without_place"`
	// RecorderRoutes are the recording router's own, which no peer sent.
	RecorderRoutes int `json:"recorder_routes"`
	// RoutesOfOtherFamily are of a family that their session does not carry.
	RoutesOfOtherFamily int `json:"routes_of_other_family"`
	// MalformedRoutes had attributes that cannot be sent, and were withdrawn.
	MalformedRoutes int `json:"malformed_routes"`
	// OtherRecords are not IPv4 or IPv6 unicast from a peer.
	OtherRecords   int    `json:"other_records"`
	BadRecords     int    `json:"bad_records"`
	FirstBadRecord string `json:"first_bad_record,omitempty"`

	firstFault error
}

// String is the report for people.
func (r report) String() string {
	const shownHops = 20
	var b strings.Builder
	sessions := texttable.New("Recorded peer", ">AS", "Sent as", "From", ">AS", ">Announced", ">Withdrawn", "")
	for _, s := range r.Sessions {
		note := ""
		if s.PathsCollapsed {
			note = `only the latest path to each prefix; give the peer "add-path: receive"`
		}
		sessions.Add(s.RecordedAddress, s.RecordedASN, s.Peer, s.Address, s.ASN, s.Announced, s.Withdrawn, note)
	}
	hops := texttable.New("Recorded next hop", "Routes", "Neighbour")
	for _, h := range r.NextHops[:min(len(r.NextHops), shownHops)] {
		hops.Add(h.Recorded, h.Family, h.Neighbor)
	}
	if more := len(r.NextHops) - shownHops; more > 0 {
		hops.Add(fmt.Sprintf("and %d more, in --json", more))
	}
	for _, table := range []*texttable.Table{sessions, hops} {
		_ = table.Print(&b) // a builder takes everything
		b.WriteString("\n")
	}
	o := r.Omitted
	for _, line := range []struct {
		count     int
		noun, why string
	}{
		{o.Peers, "peer", "past --peers"},
		{o.PeersWithoutPlace, "peer", "for want of free peers in the agent; see --print-config"},
		{o.RoutesOfOtherFamily, "route", "of an address family that the agent's peer does not take"},
		{o.MalformedRoutes, "route", "with malformed attributes"},
		{o.RecorderRoutes, "route", "of the recording router itself"},
		{o.OtherRecords, "record", "other than IPv4 or IPv6 unicast from a peer"},
		{o.BadRecords, "bad record", "beginning with " + texttable.Plain(o.FirstBadRecord)},
	} {
		if line.count > 0 {
			fmt.Fprintf(&b, "Left out: %s %s\n", texttable.Count(line.count, line.noun), line.why)
		}
	}
	return b.String()
}
