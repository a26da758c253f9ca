package tune

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/mrtfile"
	"github.com/headgate/headgate/internal/texttable"
)

// listenerASN is reserved (RFC 7300), so that no recorded path should hold it.
const listenerASN = 4294967295

// A listener is the agent's own router, peering with every recorded peer under the
// default policy. Every next hop is a neighbour, and its tables only note what they are told.
type listener struct {
	router routing.Router
	peers  map[mrtfile.Peer]rib.PeerID
	up     map[rib.PeerID]bool
	// neighbors has those in known, of which the router has heard of so many.
	neighbors  []routing.Neighbor
	known      map[netip.Addr]bool
	told       int
	start, now time.Time
	events     []recording.Event
	malformed  int
}

func readMRT(ctx context.Context, path string) (*trace, error) {
	reader, err := mrtfile.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; nor is it a Headgate recording or a sairedis one", err)
	}
	defer reader.Close()
	l := &listener{peers: map[mrtfile.Peer]rib.PeerID{}, up: map[rib.PeerID]bool{}, known: map[netip.Addr]bool{}}
	l.router = routing.NewRouter(routing.Config{Interfaces: []routing.Interface{{}}, TransitOnly: true}, rib.Config{ASN: listenerASN, RouterID: 1}, l)
	for ctx.Err() == nil {
		e, err := reader.Next()
		if fault, ok := errors.AsType[*mrtfile.RecordError](err); ok && fault.Record <= 1 {
			return nil, fmt.Errorf("%w; nor is it a Headgate recording or a sairedis one", err)
		} else if errors.Is(err, io.EOF) && !ok {
			break
		} else if err != nil {
			return nil, err
		}
		l.hear(e)
	}
	l.commit()
	t := &trace{input: input{Name: path}, events: slices.Values(l.events)}
	t.Notes = append(t.Notes, fmt.Sprintf("Paths were selected from %d recorded peers with the agent's default policy.", len(l.peers)))
	if l.malformed > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("Malformed attributes made a withdrawal of %s.", texttable.Count(l.malformed, "update")))
	}
	return t, ctx.Err()
}

func (l *listener) hear(e mrtfile.Event) {
	if e.Peer.IsRecorder() {
		return
	}
	if l.start.IsZero() {
		l.start, l.now = e.Time, e.Time
	}
	if e.Time.After(l.now) {
		l.commit()
		l.now = e.Time
	}
	id, known := l.peers[e.Peer]
	if !known {
		id = l.router.RIB.AddPeer(rib.PeerConfig{Name: e.Peer.Address.String(), Address: e.Peer.Address, ASN: cmp.Or(attr.ASN(e.Peer.ASN), attr.ASTrans)})
		l.peers[e.Peer] = id
	}
	if e.Down {
		l.introduce()
		l.router.RIB.PeerDown(l.now, id, false)
		l.up[id] = false
		return
	}
	if !l.up[id] {
		l.up[id] = true
		l.introduce()
		l.router.RIB.PeerUp(l.now, id, rib.Session{RouterID: 2 + uint32(id), Families: attr.FamiliesOf(attr.IPv4, attr.IPv6)})
	}
	u := attr.Update{Withdrawn: nlri(e.Withdrawn)}
	if len(e.Announced) > 0 {
		set, err := wire.ParseAttributes(e.Attributes.Block(), false)
		set.NextHop = cmp.Or(e.NextHop, e.Peer.Address)
		if err == nil {
			l.meet(set.NextHop)
			u.Announce(&set).NLRI = nlri(e.Announced)
		} else {
			l.malformed++
			u.Withdrawn = append(u.Withdrawn, nlri(e.Announced)...)
		}
	}
	l.router.RIB.Receive(l.now, id, &u)
}

func nlri(recorded []mrtfile.NLRI) (out []attr.NLRI) {
	for _, n := range recorded {
		out = append(out, attr.NLRI{Prefix: n.Prefix.Masked(), PathID: n.PathID})
	}
	return out
}

func (l *listener) meet(address netip.Addr) {
	if !l.known[address] {
		n := routing.Neighbor{Address: address}
		binary.BigEndian.PutUint32(n.MAC[2:], uint32(len(l.known)))
		l.known[address], l.neighbors = true, append(l.neighbors, n)
	}
}

// introduce tells the router of the new neighbours, before it decides on paths through them.
func (l *listener) introduce() {
	if l.told < len(l.neighbors) {
		l.told = len(l.neighbors)
		l.router.SetLearned(l.neighbors)
		l.router.Inform(l.router.RIB)
	}
}

func (l *listener) commit() {
	l.introduce()
	l.router.Commit(l.now)
}

// note gives each neighbour a link of its own, as far as there are ports.
func (l *listener) note(e recording.Event) {
	cable := func(h *fib.NextHop) { h.Port = fib.Port(binary.BigEndian.Uint32(h.MAC[2:]) % uint32(fib.MaxPort)) }
	e = e.CopyAt(l.now.Sub(l.start))
	var before, after []fib.Path
	for at, r := range e.Routes {
		if !slices.Equal(r.Paths, before) {
			before, after = r.Paths, slices.Clone(r.Paths)
			for i := range after {
				cable(&after[i].NextHop)
			}
		}
		e.Routes[at].Paths = after
	}
	if e.NextHop != nil {
		cable(e.NextHop)
	}
	l.events = append(l.events, e)
}

func (l *listener) Apply(routes []fib.Route) { l.note(recording.Event{Routes: routes}) }
func (l *listener) SetNextHopUp(hop fib.NextHop, up bool) {
	l.note(recording.Event{NextHop: &hop, Up: up})
}
func (l *listener) SetPortUp(port fib.Port, up bool)    { l.note(recording.Event{Port: &port, Up: up}) }
func (*listener) TakePresence() []fib.Presence          { return nil }
func (*listener) Route(fib.Key) (fib.RouteStatus, bool) { return fib.RouteStatus{}, false }
