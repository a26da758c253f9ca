package bgp

import (
	"log/slog"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

const (
	defaultPrefixLimitRetry = time.Minute
	// batchUpdates and batchPrefixes end a batch, so that many busy peers take short turns.
	batchUpdates  = 1024
	batchPrefixes = 1024
)

// batch is the messages that had already arrived. They are parsed outside the
// lock and committed together.
type batch struct {
	updates   [batchUpdates]attr.Update
	count     int
	refresh   attr.Families
	faults    uint64
	lastFault string
}

// receive is the reading half of the state Established.
func (c *session) receive() error {
	b := new(batch)
	for {
		readErr := c.readBatch(b)
		var err error
		if b.count > 0 || b.refresh != 0 {
			c.speaker.changeInTurn(func() { err = c.apply(b) })
		}
		if err != nil {
			return err
		}
		if readErr != nil {
			return readErr
		}
	}
}

func (c *session) readBatch(b *batch) error {
	b.count, b.refresh, b.faults = 0, 0, 0
	for prefixes := 0; ; {
		t, body, err := c.read()
		switch {
		case err != nil:
			return err
		case t == wire.TypeOpen:
			return unexpected(t, wire.UnexpectedEstablished)
		case t == wire.TypeRouteRefresh:
			if f, ok := wire.ParseRouteRefresh(body); ok {
				b.refresh.Add(f)
			}
		case t == wire.TypeUpdate:
			u := &b.updates[b.count]
			fault, err := decode(&c.agreed.decoder, body, u)
			if err != nil {
				return err
			}
			b.count++
			if fault != "" {
				b.faults, b.lastFault = b.faults+1, describeFault(fault, u)
			}
			prefixes += len(u.Withdrawn)
			for i := range u.Announced {
				prefixes += len(u.Announced[i].NLRI)
			}
		}
		if !c.in.Ready() || b.count == batchUpdates || prefixes >= batchPrefixes {
			return nil
		}
	}
}

func describeFault(fault string, u *attr.Update) string {
	switch {
	case len(u.Announced) > 0:
		return fault + ", in the UPDATE for " + u.Announced[0].NLRI[0].Prefix.String()
	case len(u.Withdrawn) > 0:
		return fault + ", in the UPDATE that is taken to withdraw " + u.Withdrawn[len(u.Withdrawn)-1].Prefix.String()
	}
	return fault
}

// apply hands a batch to the RIB. The caller holds the lock.
func (c *session) apply(b *batch) error {
	if err := c.live(); err != nil {
		return err
	}
	s, p, now := c.speaker, c.peer, time.Now()
	if b.faults > 0 {
		// The log gets one each time the count doubles, however many the peer sends.
		if st := &p.status; st.MalformedUpdates^(st.MalformedUpdates+b.faults) > st.MalformedUpdates {
			s.log.Warn("malformed UPDATE", "peer", p.Label(), "fault", b.lastFault, "so_far", st.MalformedUpdates+b.faults)
		}
		p.status.MalformedUpdates += b.faults
		p.status.LastMalformed = b.lastFault
	}
	if c.agreed.decoder.Guessed && p.status.Hint == "" {
		p.status.Hint = "its link bandwidth looks like an integer, as older FRR writes it, and is read as one; set link-bandwidth-encoding: integer"
		s.log.Warn("peer needs a setting", "peer", p.Label(), "reason", p.status.Hint)
	}
	if s.log.Enabled(s.running, slog.LevelDebug) {
		s.log.Debug("received", "peer", p.Label(), "updates", b.count, "refresh", b.refresh.String())
	}
	for i := range b.count {
		p.status.UpdatesReceived++
		s.rib.Receive(now, p.id, &b.updates[i])
		if err := s.enforcePrefixLimit(p); err != nil {
			return err
		}
	}
	for _, f := range b.refresh.List() {
		s.rib.Refresh(p.id, f)
	}
	return nil
}

// enforcePrefixLimit ends an established session that is over its limit, before the FIB sees the excess.
func (s *Speaker) enforcePrefixLimit(p *peer) error {
	counts := s.rib.Counts(p.id)
	if p.PrefixLimit == 0 || int64(counts.Received-counts.Stale) <= int64(p.PrefixLimit) {
		return nil
	}
	retry := p.PrefixLimitRetry.or(defaultPrefixLimitRetry)
	p.heldUntil = time.Now().Add(retry)
	err := wire.Notify(wire.TooManyPrefixes, "more than %d paths; the peer stays down for %s", p.PrefixLimit, retry)
	s.end(p.established, err)
	return err
}

// send is the writing half of the state Established. It takes a page from the
// RIB only once the last is written, so a slow peer holds up nobody else.
func (c *session) send() {
	var u attr.Update
	var b []byte
	warned := false
	encoder := c.agreed.encoder
	c.onWake(c.wake, func() error {
		c.writing.Store(true)
		defer c.writing.Store(false)
		name, askAgain, err := c.pull(&u)
		if err != nil {
			return err
		}
		b = encoder.AppendWithdrawals(b[:0], u.Withdrawn)
		for i := range u.Announced {
			a := &u.Announced[i]
			if b, err = encoder.AppendAnnouncements(b, &a.Set, a.NLRI); err == nil {
				continue
			}
			b = encoder.AppendWithdrawals(b, a.NLRI) // RFC 4271 section 9.2
			if !warned {
				warned = true
				c.speaker.log.Warn("a route is not advertised", "peer", name, "prefix", a.NLRI[0].Prefix, "reason", err)
			}
		}
		for _, f := range u.EndOfRIB.List() {
			b = encoder.AppendEndOfRIB(b, f)
		}
		for _, f := range askAgain.List() {
			b = append(b, wire.RouteRefresh(f)...)
		}
		c.peer.updatesSent.Add(encoder.Messages)
		encoder.Messages = 0
		if len(b) == 0 {
			return nil
		}
		return c.write(b)
	})
}

func (c *session) pull(u *attr.Update) (peerName string, askAgain attr.Families, err error) {
	s := c.speaker
	s.lockInTurn()
	defer s.unlockTurn()
	if err := c.live(); err != nil {
		return "", 0, err
	}
	s.rib.Pull(c.peer.id, pageSize, u)
	if s.rib.Pending(c.peer.id) {
		c.wake.Raise()
	}
	askAgain, c.askAgain = c.askAgain, 0
	return c.peer.Label(), askAgain, nil
}
