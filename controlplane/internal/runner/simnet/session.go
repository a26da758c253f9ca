package simnet

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

const (
	// pullLimit is about what a speaker takes in one turn.
	pullLimit = 1000
)

// session is one end of a link, or of a further session on it.
type session struct {
	*wiring
	far         *device
	peer        rib.PeerID
	plugged, up bool
	// news says that the peer has some to be fetched.
	news bool
	// inbox has the messages on their way here, of which the last arrives at due.
	inbox []message
	due   time.Duration
	repeats
}

type messageKind uint8

const (
	updating messageKind = iota
	opening
	answering
)

type message struct {
	kind       messageKind
	restarting bool
	update     *attr.Update
}

func (d *device) session(at slot) *session { return &d.sessions[at-1] }

// bundle returns the ports that share their sessions with one. The first has those.
func (d *device) bundle(s *session) []session {
	first, members := int(s.cable-1), d.net.Links[s.link].Bundle
	if members != nil {
		first -= int(s.link - members[0])
	}
	return d.sessions[first : first+max(1, len(members))]
}

// over yields the sessions that cross a port.
func (d *device) over(port *session) iter.Seq[*session] {
	return func(yield func(*session) bool) {
		first := d.bundle(port)[0].slot
		for _, s := range d.speaking {
			if s.cable == first && !yield(s) {
				return
			}
		}
	}
}

func (d *device) cabled(s *session) bool {
	members := d.bundle(s)
	return d.net.Joined(members[0].link, func(link topology.LinkID) bool { return members[link-members[0].link].plugged })
}

// carries says that a session's cables are whole, whatever its ends know.
func (n *Network) carries(link topology.LinkID) bool { return n.Joined(link, n.Up) }

func (d *device) establish(s *session, peerRestarting bool) {
	agreed := s.agreed
	s.up, agreed.Restart.Restarting = true, peerRestarting && agreed.Restart.Capable
	d.RIB.PeerUp(d.time(), s.peer, agreed)
}

func (d *device) plug(port *session) {
	d.tell()
	opens := !d.cabled(port) || d.net.Links[port.link].Bundle == nil
	d.setPort(port, true)
	for s := range d.over(port) {
		if opens && d.cabled(s) && !s.far.halted {
			d.transmit(s, message{kind: opening}, d.net.pace.message(s.far.id))
		}
	}
}

func (d *device) unplug(port *session) {
	d.tell()
	d.setPort(port, false)
	for s := range d.over(port) {
		if !d.cabled(s) {
			s.up = false
			d.RIB.PeerDown(d.time(), s.peer, false)
		}
	}
}

// expire ends a session whose peer has halted.
func (d *device) expire(s *session) {
	d.tell()
	s.up = false
	d.RIB.PeerDown(d.time(), s.peer, false)
}

// miss takes out of the static routes the next hops that BFD watches on a halted switch.
func (d *device) miss(port *session) {
	for _, h := range d.net.Watched(d.id, port.link) {
		d.SetSilent(h.Address, true)
	}
}

// transmit never lets a message overtake another.
func (d *device) transmit(s *session, m message, delay time.Duration) {
	n, far := d.net, s.far.session(s.farSlot)
	far.inbox, far.due = append(far.inbox, m), max(far.due, n.now+delay)
	n.post(far.due-n.now, Choice{s.far.id, s.farSlot, received})
	if m.update != nil && n.Story != nil {
		n.Story.Sent(d.id, s.port, m.update)
	}
}

func (d *device) receive(s *session) {
	n, m := d.net, s.inbox[0]
	s.inbox = s.inbox[1:]
	if len(s.inbox) == 0 {
		s.inbox = nil
		if !n.choosing && !s.far.dirty && s.far.RIB.Pending(s.far.session(s.farSlot).peer) {
			s.far.clock, s.far.dirty, n.dirty = n.now, true, append(n.dirty, s.far)
		}
	}
	switch m.kind {
	case opening:
		if members := d.bundle(s); !d.cabled(s) {
			d.tell()
			for i := range members {
				d.setPort(&members[i], len(members) == 1 || n.Up(members[i].link))
			}
		}
		if s.up {
			d.RIB.PeerDown(d.time(), s.peer, true) // RFC 4724 section 4.2
		}
		d.establish(s, m.restarting)
		d.transmit(s, message{kind: answering, restarting: d.RIB.Restarting()}, n.pace.message(s.far.id))
	case answering:
		if !s.up {
			d.establish(s, m.restarting)
		}
	case updating:
		heard := m.update
		if s.up {
			d.hear(s, heard)
		} else {
			heard = nil // it is of the session before a restart
		}
		n.spare = append(n.spare, m.update)
		if n.Story != nil {
			n.Story.Received(d.id, s.port, heard)
		}
	}
}

// hear ends the run where a peer passes its prefix limit, since their session would then go down again and again.
func (d *device) hear(s *session, u *attr.Update) {
	n := d.net
	d.RIB.Receive(d.time(), s.peer, u)
	if s.limit > 0 && len(u.Announced) > 0 && d.RIB.Counts(s.peer).Received > s.limit && n.err == nil {
		n.err = &OscillationError{d.id, u.Announced[0].NLRI[0].Prefix, fmt.Sprintf("%s hears more than its prefix-limit of %d from %s, and ends their session each time", n.Nodes[d.id].Name, s.limit, n.Nodes[s.far.id].Name)}
	}
}

// watch ends the run where a switch keeps coming back to the same news for a peer.
func (d *device) watch(s *session, u *attr.Update) {
	n := d.net
	if prefix, times := s.count(u); times >= mostRepeats+len(d.sessions) && n.err == nil {
		n.err = &OscillationError{d.id, prefix, fmt.Sprintf("%s changed what it tells %s of %s, and changed it back, %d times", n.Nodes[d.id].Name, n.Nodes[s.far.id].Name, prefix, times)}
	}
}

// send gives each peer its news. Unless eager, it waits for the last to arrive, so changes meanwhile go as one.
func (d *device) send() {
	n := d.net
	for i := range d.sessions {
		s := &d.sessions[i]
		if !s.up || !d.RIB.Pending(s.peer) || !n.carries(s.link) || !n.choosing && !n.pace.eager && s.far.session(s.farSlot).inbox != nil {
			continue
		}
		if n.starting {
			s.far.await(s.far.session(s.farSlot))
			continue
		}
		for d.RIB.Pending(s.peer) {
			u := n.newUpdate()
			d.RIB.Pull(s.peer, pullLimit, u)
			if len(u.Withdrawn)+len(u.Announced) == 0 && u.EndOfRIB == 0 {
				n.spare = append(n.spare, u)
				continue
			}
			d.watch(s, u)
			d.scatter(s, u)
		}
	}
}

func (n *Network) newUpdate() (u *attr.Update) {
	last := len(n.spare) - 1
	if last < 0 {
		return new(attr.Update)
	}
	u, n.spare = n.spare[last], n.spare[:last]
	u.Reset()
	return u
}

// scatter sends an update whole, or its prefixes apart and in any order, as a busy router does.
func (d *device) scatter(s *session, u *attr.Update) {
	n, p := d.net, &d.net.pace
	if !p.split && !n.choosing {
		d.transmit(s, message{update: u}, p.message(s.far.id))
		return
	}
	var parts []*attr.Update
	for _, nlri := range u.Withdrawn {
		part := n.newUpdate()
		part.Withdrawn, parts = append(part.Withdrawn, nlri), append(parts, part)
	}
	for i := range u.Announced {
		for _, nlri := range u.Announced[i].NLRI {
			part := n.newUpdate()
			a := part.Announce(&u.Announced[i].Set)
			a.NLRI, parts = append(a.NLRI, nlri), append(parts, part)
		}
	}
	if !n.choosing {
		p.random.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
	}
	if len(parts) == 0 {
		parts = append(parts, n.newUpdate())
	}
	parts[len(parts)-1].EndOfRIB, n.spare = u.EndOfRIB, append(n.spare, u)
	delays := make([]time.Duration, len(parts))
	for i := range delays {
		delays[i] = p.message(s.far.id)
	}
	slices.Sort(delays)
	for i, part := range parts {
		d.transmit(s, message{update: part}, delays[i])
	}
}

// OscillationError ends a run in which a switch goes on changing its mind.
type OscillationError struct {
	Node   topology.NodeID
	Prefix netip.Prefix
	what   string
}

func (o *OscillationError) Error() string { return "the fabric oscillates: " + o.what }

// A session is watched once it has sent so many updates in one action. It is
// restless once it has then come back to the same news so many times, and once
// more for each peer, since each may change the best path. There is only so
// much to say, so every run ends.
const (
	watchedAfter = 16
	mostRepeats  = 32
)

type repeats struct {
	updates int
	last    map[netip.Prefix]attr.Set
	said    map[news]int
}

type news struct {
	prefix netip.Prefix
	set    attr.Set
}

// count returns the prefix of the update that has come back most often.
func (r *repeats) count(u *attr.Update) (prefix netip.Prefix, times int) {
	r.updates++
	if r.updates <= watchedAfter {
		return prefix, 0
	}
	if r.said == nil {
		r.last, r.said = map[netip.Prefix]attr.Set{}, map[news]int{}
	}
	for _, nlri := range u.Withdrawn {
		delete(r.last, nlri.Prefix)
	}
	for _, a := range u.Announced {
		for _, nlri := range a.NLRI {
			if key := (news{nlri.Prefix, a.Set}); r.last[key.prefix] != key.set {
				r.said[key]++
				if r.said[key] > times {
					prefix, times = key.prefix, r.said[key]
				}
				r.last[key.prefix] = key.set
			}
		}
	}
	return prefix, times
}
