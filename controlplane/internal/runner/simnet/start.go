package simnet

import "time"

// At the start, which nothing judges, each switch has a turn in every round, at
// a time that the order decides. It then fetches the news of all its peers and
// decides once. So no update has to be kept, and a switch's memory is visited
// seldom.
const round = 8 * tick

func (d *device) await(s *session) {
	s.news = true
	if !d.fetching {
		d.fetching = true
		d.net.post(round-(d.net.now+d.turn)%round, Choice{Node: d.id, kind: fetched})
	}
}

// fetch leaves a peer that is still hearing news for the next round.
func (d *device) fetch() {
	n, u := d.net, d.net.newUpdate()
	d.fetching = false
	var heard time.Duration
	for i := range d.sessions {
		s := &d.sessions[i]
		if s.news && n.now < s.far.heard+round {
			d.await(s)
			continue
		}
		for far := s.far.session(s.farSlot); s.news; s.news = s.far.RIB.Pending(far.peer) {
			s.far.RIB.Pull(far.peer, pullLimit, u)
			s.far.watch(far, u)
			d.hear(s, u)
			if len(u.Withdrawn)+len(u.Announced) > 0 {
				heard = n.now
			}
		}
	}
	d.heard, n.spare = max(d.heard, heard), append(n.spare, u)
}
