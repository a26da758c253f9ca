package rib

import (
	"fmt"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func graceful(_ *PeerConfig, s *Session) {
	s.Restart = attr.Restart{Capable: true, Time: time.Minute, Families: attr.AllFamilies, Forwarding: attr.AllFamilies}
}

func longLived(c *PeerConfig, s *Session) {
	graceful(c, s)
	s.Restart.LongLived, s.Restart.LongLivedTime = true, [...]time.Duration{time.Hour, time.Hour}
	s.Restart.LongLivedForwarding = attr.AllFamilies
}

const dst6 = "2001:db8::/32"

// crashed returns a lab in which peer 1 announced a prefix of each family and then vanished.
func crashed(t *testing.T, kind func(*PeerConfig, *Session)) (*lab, Session) {
	l := newLab(t, 4)
	l.reset(1, kind)
	l.announce(1, dst)
	l.announce(1, dst6)
	l.calls = nil
	l.PeerDown(l.now, id(1), true)
	return l, l.peers[id(1)].session
}

func (l *lab) both() string { return l.forwards(dst) + "," + l.forwards(dst6) }

func TestStalePathsGo(t *testing.T) {
	t.Run("when the restart time ends", func(t *testing.T) {
		l, _ := crashed(t, graceful)
		l.pass(59 * time.Second)
		l.want(fmt.Sprint(l.calls), "[]")
		l.pass(time.Second)
		l.want(fmt.Sprint(l.calls), "[mask [10.0.1.2] apply 2 unmask]")
	})
	t.Run("at once in a family that was not offered", func(t *testing.T) {
		l, _ := crashed(t, func(c *PeerConfig, s *Session) { graceful(c, s); s.Restart.Families.Remove(attr.IPv6) })
		l.want(l.both()+fmt.Sprint(l.calls), "1:1,[apply 1]")
	})
	t.Run("when the peer returns without forwarding state", func(t *testing.T) {
		l, s := crashed(t, graceful)
		s.Restart.Forwarding.Remove(attr.IPv4)
		l.bringUp(1, s)
		l.want(l.both(), ",1:1")
	})
	t.Run("when End-of-RIB never comes", func(t *testing.T) {
		l, s := crashed(t, graceful)
		l.bringUp(1, s)
		l.announce(1, dst)
		l.pass(119 * time.Second)
		l.want(l.both(), "1:1,1:1")
		l.pass(time.Second)
		l.want(l.both(), "1:1,")
	})
	t.Run("on a second restart", func(t *testing.T) {
		l, s := crashed(t, graceful)
		l.bringUp(1, s)
		l.announce(1, dst)
		l.PeerDown(l.now, id(1), true)
		l.want(l.both(), "1:1,")
	})
}

func TestLongLivedStalePathIsTheLastResort(t *testing.T) {
	l, _ := crashed(t, longLived)
	l.reset(3, longLived)
	l.announce(2, dst, asPath(1, 2, 3))
	l.want(l.forwards(dst), "1:1") // RFC 4724 section 4.2: merely stale counts as fresh
	l.pass(time.Minute)
	l.want(l.both()+" "+l.explains(dst), "2:1,1:1 selection/long-lived-stale best")
	l.announce(2, dst)
	l.want(l.forwards(dst), "2:1")
	l.retract(2, dst)
	l.want(l.holds(3), dst+" 10.0.3.1 [65100 65001] communities=[llgr-stale]")
	l.want(l.holds(4), "") // it would not understand
	l.pass(time.Hour - time.Second)
	l.want(l.both(), "1:1,1:1")
	l.pass(time.Second)
	l.want(l.both(), ",")
}

func TestLongLivedPeerReturns(t *testing.T) {
	l := newLab(t, 1)
	l.reset(1, longLived)
	l.announce(1, dst)
	l.announce(1, dst6)
	l.announce(1, "198.51.100.0/24", tagged(attr.NoLLGR))
	l.PeerDown(l.now, id(1), true)
	l.pass(10 * time.Minute)
	l.want(l.both()+l.forwards("198.51.100.0/24"), "1:1,1:1")
	l.bringUp(1, l.peers[id(1)].session)
	l.announce(1, dst)
	l.finish(1)
	l.pass(2 * time.Hour)
	if route, _ := l.Route(prefix(dst)); l.both() != "1:1," || route.Paths[0].Stale || route.Paths[0].Effective != nil {
		t.Errorf("%s; %+v", l.both(), route)
	}
}

func (l *lab) wantStartup(converged, restarting bool) {
	l.t.Helper()
	l.want(fmt.Sprint(l.Converged(), l.Restarting()), fmt.Sprint(converged, restarting))
}

func TestStartup(t *testing.T) {
	restart := func(t *testing.T) *lab {
		l := newLab(t, 2)
		l.reset(1, graceful)
		l.Start(l.now, true)
		l.finish(2)
		return l
	}
	t.Run("waits for a slow peer until the timer ends", func(t *testing.T) {
		l := restart(t)
		l.announce(1, dst)
		l.pass(119 * time.Second)
		l.wantStartup(false, true)
		l.want(l.holds(2), "")
		l.pass(time.Second)
		l.wantStartup(true, false)
		l.want(l.holds(2), dst+" 10.0.2.1 [65100 65001]")
	})
	t.Run("takes quiet for End-of-RIB only without the capability", func(t *testing.T) {
		l := restart(t)
		l.reset(1, func(*PeerConfig, *Session) {})
		for range 3 {
			l.pass(quietTime - time.Second)
			l.announce(1, dst)
		}
		l.wantStartup(false, true)
		l.pass(quietTime)
		l.wantStartup(true, false)
	})
	t.Run("advertises early only to a peer that is restarting too", func(t *testing.T) {
		l := restart(t)
		l.reset(1, func(c *PeerConfig, s *Session) { graceful(c, s); s.Restart.Restarting = true })
		l.want(fmt.Sprint(l.Pending(id(1)), l.Pending(id(2))), "true false")
		l.finish(1)
		l.wantStartup(true, false)
	})
	t.Run("waits for the FIB while it makes progress", func(t *testing.T) {
		l := restart(t)
		l.slow = true
		l.announce(1, dst)
		l.announce(1, dst6)
		l.finish(1)
		l.pass(installTime - time.Second)
		l.SetInstalled(prefix(dst), true)
		l.settle()
		l.pass(installTime - time.Second)
		l.wantStartup(true, true)
		l.pass(time.Second)
		l.wantStartup(true, false)
	})
}
