package rib

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// RouteMove is a change of what a prefix forwards to.
type RouteMove struct {
	// ID counts from 1.
	ID       uint64
	Time     time.Time
	Prefix   netip.Prefix
	From, To Way
	Cause    string
	// Peer is the one that caused it, if any did.
	Peer string
}

// Way is what the FIB was asked to do with a prefix.
type Way struct {
	Action Action
	Hops   []Hop
}

// String spells the next hops, with their weights in lowest terms where those differ.
func (w Way) String() string {
	if w.Action != Forward {
		return [...]string{Remove: "none", Drop: "discard"}[w.Action]
	}
	parts, part := (&resolution{hops: w.Hops}).parts()
	words := make([]string, len(w.Hops))
	for i, h := range w.Hops {
		words[i] = h.Address.String()
		if parts != uint64(len(w.Hops)) {
			words[i] += fmt.Sprint(" x", h.Weight/part)
		}
	}
	return strings.Join(words, ", ")
}

// A cause is what last touched a dest: a peer by its id, or one of the constants.
type cause PeerID

const (
	byNextHop cause = ^cause(iota)
	byConfiguration
	byRPA
)

// journal is the latest moves. A full table passes through it, so noting one builds no text.
type journal struct {
	limit int
	// now is the time of the Commit or the turn in hand.
	now time.Time
	// causes is indexed by the id of a dest.
	causes []cause
	moves  []keptMove
	count  uint64
}

type keptMove struct {
	key
	at       int64
	from, to Way
	peer     string
	why      *wording
}

// wording is a cause as a sentence, around the peer's name if there is one.
type wording struct{ before, after string }

var (
	pathChanged  = &wording{"a path from ", " is new or has changed"}
	pathGone     = &wording{"the path from ", " is withdrawn or rejected"}
	sessionEnded = &wording{"the session with ", " has ended"}
	otherCauses  = map[cause]*wording{
		byNextHop:         {before: "a next hop has come or gone"},
		byConfiguration:   {before: "the configuration has changed"},
		byRPA:             {before: "the RPAs have changed"},
		cause(originator): {before: "a prefix of our own has come or gone"},
		cause(aggregator): {before: "the routes inside the aggregate have changed"},
	}
)

// KeepMoves has the last so many moves kept. It is called once, before any path has come.
func (r *RIB) KeepMoves(limit int) { r.journal.limit = limit }

func (r *RIB) noteMove(id uint32, d *dest, was uint32) {
	j := &r.journal
	if j.limit == 0 {
		return
	}
	if len(j.moves) < j.limit {
		j.moves = append(j.moves, keptMove{})
	}
	m := &j.moves[j.count%uint64(j.limit)]
	j.count++
	m.key, m.at = d.key, j.now.UnixNano()
	m.from.Action, m.from.Hops = r.routes.get(was)
	m.to.Action, m.to.Hops = r.routes.get(d.route)
	m.why, m.peer = r.wordCause(d, *reach(&j.causes, id))
}

func (r *RIB) wordCause(d *dest, why cause) (_ *wording, peerName string) {
	if why < cause(firstPeer) || why >= byRPA {
		return otherCauses[why], ""
	}
	p := r.peers[why]
	switch {
	case p == nil:
		return otherCauses[byConfiguration], ""
	case !p.isUp:
		return sessionEnded, p.Name
	}
	for slot := d.paths; slot != 0; slot = r.paths.at(slot).next {
		if path := r.paths.at(slot); path.peer == p.id && path.effective != 0 {
			return pathChanged, p.Name
		}
	}
	return pathGone, p.Name
}

// Moves returns those that are kept, the oldest first.
func (r *RIB) Moves() []RouteMove {
	j := &r.journal
	list := slices.Grow([]RouteMove(nil), len(j.moves))
	for n := j.count - uint64(len(j.moves)); n < j.count; n++ {
		m := &j.moves[n%uint64(j.limit)]
		list = append(list, RouteMove{n + 1, time.Unix(0, m.at), m.prefix(), m.from, m.to, m.why.before + m.peer + m.why.after, m.peer})
	}
	return list
}
