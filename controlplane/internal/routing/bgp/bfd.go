package bgp

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/internal/problem"
)

const (
	defaultBFDInterval   = 300 * time.Millisecond
	defaultBFDMultiplier = 3
	minBFDInterval       = 10 * time.Millisecond
	maxBFDInterval       = 10 * time.Second
	// sharedFate is how long a peer's BFD may outlive its BGP session, and still count as having stopped with it.
	sharedFate = 100 * time.Millisecond
)

// BFD is a peer's Bidirectional Forwarding Detection. As text it is true or false.
type BFD struct {
	// Interval is how often packets go each way, 300 ms by default.
	Interval *Duration `yaml:"interval"`
	// Multiplier is how many of ours the peer may miss, 3 by default.
	Multiplier *uint8 `yaml:"multiplier"`

	off bool
}

// TakesKeys implements yamlfile.Shorthand.
func (*BFD) TakesKeys() {}

// UnmarshalText reads true or false.
func (b *BFD) UnmarshalText(text []byte) error {
	on, ok := ParseSwitch(text)
	if !ok {
		return fmt.Errorf("%q is not true, false, or timers such as {interval: 50ms, multiplier: 3}", text)
	}
	*b = BFD{off: !on}
	return nil
}

// On is false for nil.
func (b *BFD) On() bool { return b != nil && !b.off }

// Timers fills in the defaults.
func (b *BFD) Timers() bfd.Timers {
	return bfd.Timers{
		Interval:   time.Duration(*cmp.Or(b.Interval, new(Duration(defaultBFDInterval)))).Truncate(time.Microsecond),
		Multiplier: *cmp.Or(b.Multiplier, new(uint8(defaultBFDMultiplier))),
	}
}

// Check adds the faults of timers that stand at the YAML path at.
func (b *BFD) Check(at string, ps *problem.List) {
	if !b.On() {
		return
	}
	t := b.Timers()
	if t.Interval < minBFDInterval || t.Interval > maxBFDInterval {
		ps.Addf(at+".interval", "is %s; it must be from %s to %s, with its unit, as in 50ms", t.Interval, minBFDInterval, maxBFDInterval)
	}
	if t.Multiplier == 0 {
		ps.Addf(at+".multiplier", "must be from 1 to 255")
	}
}

// peerWatch is a peer's BFD session. That begins with the first BGP session, which
// gives it its addresses, and outlasts it, so that it guards stale paths too.
type peerWatch struct {
	*bfd.Watch
	path bfd.Path
	// latest is the BGP session that was last established, and ended the last to end.
	// BFD reads them with no lock.
	latest atomic.Pointer[session]
	ended  atomic.Pointer[sessionEnd]
}

type sessionEnd struct {
	session *session
	at      time.Time
}

// followBFD brings a peer's BFD in line with its configuration and its session. The caller holds the lock.
func (s *Speaker) followBFD(p *peer) {
	if s.bfd == nil || !p.BFD.On() || p.Disabled {
		p.stopBFD()
		return
	}
	name, c := "peer "+p.Label(), p.established
	if p.watch != nil {
		p.watch.Configure(name, p.BFD.Timers())
	}
	if c == nil || p.watch != nil && p.watch.latest.Load() == c {
		return
	}
	path := bfd.Path{Local: addressOf(c.conn.LocalAddr()), Remote: addressOf(c.conn.RemoteAddr())}
	if p.watch != nil && p.watch.path != path {
		p.stopBFD()
	}
	w := cmp.Or(p.watch, &peerWatch{path: path})
	w.latest.Store(c)
	if p.watch == nil {
		w.Watch = s.bfd.Watch(path, bfd.Client{
			Name: name, Timers: p.BFD.Timers(), Restarted: c.offered.Restart.Restarting,
			Excuses: w.excuses, Failed: func(f bfd.Failure) { s.bfdFailed(p, w, f) },
		})
		p.watch = w
	}
	w.Acquit()
	s.goroutines.Go(func() {
		<-c.failed
		w.ended.Store(&sessionEnd{c, time.Now()})
	})
}

func (p *peer) stopBFD() {
	if p.watch != nil {
		p.watch.Close()
		p.watch = nil
	}
}

// excuses a BFD that stopped when the BGP session did, unless its C bit says that it would not. The
// peer's control plane has then failed, and graceful restart decides about its paths (RFC 5882 section 4.3.2).
func (w *peerWatch) excuses(f bfd.Failure) bool {
	if f.Independent {
		return false
	}
	c, ended := w.latest.Load(), w.ended.Load()
	if (ended == nil || ended.session != c) && (isClosed(c.failed) || hungUp(c.conn)) {
		return true // so lately that it has not been noted
	}
	return ended != nil && ended.at.After(f.UpSince) && f.LastHeard.Before(ended.at.Add(sharedFate))
}

// bfdFailed ends the session with no grace for its paths, or for stale ones (RFC 9384).
func (s *Speaker) bfdFailed(p *peer, w *peerWatch, f bfd.Failure) {
	c, cause := w.latest.Load(), wire.Notify(wire.BFDDown, "%s", f.Cause())
	s.change(func() {
		if s.stopped() || p.watch != w || w.latest.Load() != c {
			return
		}
		s.end(c, cause)
		s.rib.PeerDown(time.Now(), p.id, false)
	})
}

// bfdStatus is nil for a peer without BFD.
func (p *peer) bfdStatus() *bfd.Status {
	switch {
	case p.watch != nil:
		return new(p.watch.Status())
	case p.BFD.On() && !p.Disabled:
		return &bfd.Status{Address: p.Address, LocalAddress: p.LocalAddress, Clients: []string{"peer " + p.Label()}, State: bfd.Down, RemoteState: bfd.Down, Since: p.status.Since}
	}
	return nil
}
