package tune

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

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

// A listener is the agent's own decision process, peering with every recorded
// peer under the default policy. It is its own FIB, and notes what it is told.
type listener struct {
	rib        *rib.RIB
	peers      map[mrtfile.Peer]rib.PeerID
	up         map[rib.PeerID]bool
	nextHops   map[netip.Addr]fib.NextHop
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
	l := &listener{peers: map[mrtfile.Peer]rib.PeerID{}, up: map[rib.PeerID]bool{}, nextHops: map[netip.Addr]fib.NextHop{}}
	l.rib = rib.New(rib.Config{ASN: listenerASN, RouterID: 1}, l)
	l.rib.SetNeighbors(rib.Neighbors{All: true})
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
	l.rib.Commit(l.now)
	t := &trace{input: input{Name: path}, events: l.events}
	t.Notes = append(t.Notes, fmt.Sprintf("Paths were selected from %d recorded peers with the agent's default policy.", len(l.peers)))
	if l.malformed > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("Malformed attributes made a withdrawal of %s.", texttable.Count(l.malformed, "update")))
	}
	return t, ctx.Err()
}

func (l *listener) hear(e mrtfile.Event) {
	if e.Peer.ASN == 0 || e.Peer.Address.IsUnspecified() {
		return // the recorder's own routes
	}
	if l.start.IsZero() {
		l.start, l.now = e.Time, e.Time
	}
	if e.Time.After(l.now) {
		l.rib.Commit(l.now)
		l.now = e.Time
	}
	id, known := l.peers[e.Peer]
	if !known {
		id = l.rib.AddPeer(rib.PeerConfig{Name: e.Peer.Address.String(), Address: e.Peer.Address, ASN: attr.ASN(e.Peer.ASN)})
		l.peers[e.Peer] = id
	}
	if e.Down {
		l.rib.PeerDown(l.now, id, false)
		l.up[id] = false
		return
	}
	if !l.up[id] {
		l.up[id] = true
		l.rib.PeerUp(l.now, id, rib.Session{RouterID: 2 + uint32(id), Families: attr.FamiliesOf(attr.IPv4, attr.IPv6)})
	}
	u := attr.Update{Withdrawn: nlri(e.Withdrawn)}
	if len(e.Announced) > 0 {
		set, err := wire.ParseAttributes(e.Attributes.Block(), false)
		if set.NextHop = e.NextHop; !set.NextHop.IsValid() {
			set.NextHop = e.Peer.Address
		}
		if err == nil {
			u.Announce(&set).NLRI = nlri(e.Announced)
		} else {
			l.malformed++
			u.Withdrawn = append(u.Withdrawn, nlri(e.Announced)...)
		}
	}
	l.rib.Receive(l.now, id, &u)
}

func nlri(recorded []mrtfile.NLRI) (out []attr.NLRI) {
	for _, n := range recorded {
		out = append(out, attr.NLRI{Prefix: n.Prefix.Masked(), PathID: n.PathID})
	}
	return out
}

func (l *listener) nextHop(address netip.Addr) fib.NextHop {
	h, ok := l.nextHops[address]
	if !ok {
		binary.BigEndian.PutUint32(h.MAC[2:], uint32(len(l.nextHops)))
		l.nextHops[address] = h
	}
	return h
}

func (l *listener) note(e recording.Event) {
	e.At = l.now.Sub(l.start)
	l.events = append(l.events, e)
}

func (l *listener) Apply(changes []rib.Change) {
	routes := make([]fib.Route, len(changes))
	for i, c := range changes {
		routes[i] = fib.Route{Key: fib.Key{Prefix: c.Prefix}, Action: fib.Remove}
		for _, h := range c.Hops {
			routes[i].Action, routes[i].Paths = fib.Forward, append(routes[i].Paths, fib.Path{NextHop: l.nextHop(h.Address), Weight: h.Weight})
		}
	}
	l.note(recording.Event{Routes: routes})
}

func (l *listener) Mask(addresses []netip.Addr)   { l.setUp(addresses, false) }
func (l *listener) Unmask(addresses []netip.Addr) { l.setUp(addresses, true) }

func (l *listener) setUp(addresses []netip.Addr, up bool) {
	for _, address := range addresses {
		l.note(recording.Event{NextHop: new(l.nextHop(address)), Up: up})
	}
}
