package bgp

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestRolesMustMatch(t *testing.T) {
	r := start(t, hub("role: provider", "role: provider, strict-role: true"))
	for _, c := range []struct {
		peer   byte
		role   attr.Role
		agreed bool
	}{{1, attr.Lateral, false}, {2, attr.NoRole, false}, {1, attr.NoRole, true}, {2, attr.Customer, true}} {
		s, o := r.call(c.peer), openOf(c.peer)
		o.Role = c.role
		if !c.agreed {
			s.send(o.Marshal())
			wantCode(t, s.ending(), wire.RoleMismatch)
		} else if ours := s.establish(o).Role; ours != attr.Provider {
			t.Errorf("our OPEN has the role %s", ours)
		}
	}
}

func TestAnExternalPeerMayNeedAPolicy(t *testing.T) {
	r := start(t, hub("", "import: all, export: all")+"ebgp-requires-policy: true\npolicies: [{name: all}]\noriginate: [{prefix: 10.0.0.0/8}]")
	bare, ruled := r.connect(1), r.connect(2)
	must(t, bare.Announce(via(1), nlri("192.0.2.0/24")...))
	r.awaitPaths(2)
	ruled.awaitRoutes(t, 1)
	bare.await(t, "End-of-RIB and no route", func() bool { return bare.endOfRIB != 0 && len(bare.routes) == 0 })
	if route, _ := r.Route(prefix("192.0.2.0/24")); !strings.Contains(fmt.Sprint(route.Paths[0].Why), "ebgp-requires-policy") {
		t.Errorf("the path is %+v", route.Paths[0])
	}
}

// restarting opens a session that offers graceful restart, and sends three routes.
func (r *router) restarting(n byte, edit func(*wire.Open)) script {
	s, o := r.call(n), openOf(n)
	o.Restart = attr.Restart{Capable: true, Time: time.Hour, Families: o.Families, Forwarding: o.Families}
	edit(&o)
	s.establish(o)
	s.announce(via(n), manyNLRI(3))
	await(r.t, "the routes", func() bool { p := r.peer(n); return p.Received == 3 && p.Stale == 0 })
	return s
}

func TestANotificationIsARestartOnlyWhereBothSidesSaySo(t *testing.T) {
	r := start(t, hub("graceful-notification: true", ""))
	offers := func(o *wire.Open) { o.Restart.Notification = true }
	soft := wire.Notify(wire.MalformedAttributes, "")
	for _, c := range []struct {
		peer byte
		sent *wire.Notification
		kept int
	}{{1, soft, 3}, {1, wire.Notify(wire.Shutdown, "").AsHardReset(), 0}, {2, soft, 0}} {
		r.restarting(c.peer, offers).send(c.sent.Marshal())
		await(t, fmt.Sprintf("%d paths after %s", c.kept, c.sent), func() bool {
			p := r.peer(c.peer)
			return p.State != Established && p.Stale == c.kept && p.Received == c.kept
		})
	}
	s := r.restarting(1, offers)
	must(t, r.Clear("p1", Hard))
	if n, _ := errors.AsType[*wire.Notification](s.ending()); n == nil || !n.Hard || n.Code != wire.AdministrativeReset {
		t.Errorf("a hard clear sends %+v", n)
	}
}

func TestAnExpiredHoldTimerLeavesLongLivedPaths(t *testing.T) {
	t.Parallel()
	r := start(t, hub("long-lived-stale-time: 1h"))
	r.restarting(1, func(o *wire.Open) {
		o.HoldTime, o.Restart.LongLived, o.Restart.LongLivedTime = 3*time.Second, true, [...]time.Duration{time.Hour, time.Hour}
	})
	await(t, "a long-lived path", func() bool {
		route, ok := r.Route(manyNLRI(1)[0].Prefix)
		return ok && route.Paths[0].LongLivedStale
	})
}

func TestAWrongPasswordIsNamedAndARangeHasOneToo(t *testing.T) {
	t.Parallel()
	r := start(t, hub("password: right")+"  - {range: 127.0.1.0/24, asn: external, password: shared}\n")
	r.connect(2, func(c *ClientConfig) { c.Password = "shared" })
	wrong := r.clientConfig(1)
	wrong.Password = "wrong"
	go func() { _, _ = Dial(t.Context(), wrong) }() // it ends with the test
	await(t, "the hint", func() bool { return strings.Contains(r.peer(1).Hint, "wrong MD5 password") })
}
