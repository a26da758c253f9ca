package injector_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/property"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	v4       = netip.MustParsePrefix("198.51.100.0/24")
	v6       = netip.MustParsePrefix("2001:db8:1::/48")
	own      = netip.MustParsePrefix("203.0.113.0/24")
)

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

func await(t fataler, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func background(t *testing.T, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var done sync.WaitGroup
	done.Go(func() { run(ctx) })
	stop = func() { cancel(); done.Wait() }
	t.Cleanup(stop)
	return stop
}

// router is our own speaker, which has graceful restart on.
type router struct {
	*bgp.Speaker
	cfg bgp.Config
	at  netip.AddrPort
}

func startRouter(t *testing.T, controller bgp.Peer) *router {
	t.Parallel()
	l, err := bgp.Listen(t.Context(), "127.0.0.1:0")
	must(t, err)
	controller.Address, controller.Passive = loopback, true
	if controller.ASN == 0 {
		controller.ASN = 65001
	}
	r := &router{at: netip.MustParseAddrPort(l.Addr().String()), cfg: bgp.Config{
		ASN: 65001, RouterID: netip.MustParseAddr("192.0.2.1"), Peers: []bgp.Peer{controller}, Originate: []bgp.Originated{{Prefix: own}},
	}}
	r.Speaker, err = bgp.New(r.cfg, bgp.Options{Listener: l})
	must(t, err)
	r.Inform(func(r *rib.RIB) { r.SetNeighbors(rib.Neighbors{All: true}) })
	background(t, func(ctx context.Context) { _ = r.Run(ctx, bgp.Cold) })
	return r
}

func (r *router) inject(t *testing.T, cfg injector.Config) (*injector.Injector, func()) {
	cfg.Router, cfg.RouterID, cfg.Retry = r.at, netip.MustParseAddr("192.0.2.100"), 20*time.Millisecond
	if cfg.ASN == 0 {
		cfg.ASN = 65001
	}
	in := injector.New(cfg)
	return in, background(t, in.Run)
}

func (r *router) disable(t *testing.T, disabled bool) {
	r.cfg.Peers = slices.Clone(r.cfg.Peers)
	r.cfg.Peers[0].Disabled = disabled
	must(t, r.Reconfigure(r.cfg))
}

// expect waits until the router has just these paths.
func (r *router) expect(t fataler, prefix netip.Prefix, paths ...attr.Set) {
	t.Helper()
	var want []string
	for _, p := range paths {
		want = append(want, fmt.Sprint(p.NextHop, p.LocalPref, p.Path, p.Bandwidth, slices.Collect(p.Communities.All())))
	}
	slices.Sort(want)
	await(t, fmt.Sprint(prefix, " has ", want), func() bool {
		var have []string
		route, _ := r.Route(prefix)
		for _, p := range route.Paths {
			a := p.Received
			have = append(have, fmt.Sprint(a.NextHop, *a.LocalPref, a.ASPath, *a.LinkBandwidth, a.Communities))
		}
		slices.Sort(have)
		return slices.Equal(have, want)
	})
}

func via(prefix netip.Prefix, hop, gbps int) attr.Set {
	s := attr.Set{NextHop: netip.MustParseAddr(fmt.Sprint("192.0.2.", 10+hop)), LocalPref: 200, HasLocalPref: true, Path: attr.Sequence(65002)}
	if prefix.Addr().Is6() {
		s.NextHop = netip.MustParseAddr(fmt.Sprint("2001:db8::", 10+hop))
	}
	s.Communities.Add(attr.NoExport)
	s.SetBandwidth(attr.Bandwidth(gbps) * attr.Gbps)
	return s
}

func awaitUp(t *testing.T, in *injector.Injector) {
	t.Helper()
	await(t, "the session is up", func() bool { return in.Status().Up })
}

func TestRouterHoldsWhatIsWanted(t *testing.T) {
	r := startRouter(t, bgp.Peer{AddPath: bgp.AddPathReceive})
	in, _ := r.inject(t, injector.Config{})
	awaitUp(t, in)
	property.Check(t, func(rt *rapid.T) {
		var routes injector.Routes
		for range rapid.IntRange(1, 3).Draw(rt, "changes") {
			routes = injector.Routes{}
			for _, prefix := range []netip.Prefix{v4, v6} {
				for _, hop := range rapid.SliceOfN(rapid.IntRange(0, 4), 0, 4).Draw(rt, "hops") {
					routes[prefix] = append(routes[prefix], via(prefix, hop, rapid.IntRange(1, 2).Draw(rt, "gbps")))
				}
			}
			in.Replace(routes)
		}
		must(rt, in.Written(t.Context()))
		r.expect(rt, v4, routes[v4]...)
		r.expect(rt, v6, routes[v6]...)
	})
}

func TestOnlyDifferencesAreSent(t *testing.T) {
	r := startRouter(t, bgp.Peer{AddPath: bgp.AddPathReceive})
	in, _ := r.inject(t, injector.Config{})
	awaitUp(t, in)
	a, b, c := via(v4, 1, 1), via(v4, 2, 1), via(v4, 3, 1)
	for i, step := range []struct {
		paths                []attr.Set
		announced, withdrawn uint64
	}{
		{[]attr.Set{a, b}, 2, 0},
		{[]attr.Set{b, a}, 2, 0},
		{[]attr.Set{b, c}, 3, 0}, // c takes a's place in one step
		{[]attr.Set{c}, 3, 1},
		{nil, 3, 2},
	} {
		in.Set(v4, step.paths...)
		must(t, in.Written(t.Context()))
		if s := in.Status(); s.Announced != step.announced || s.Withdrawn != step.withdrawn || s.Pending != 0 {
			t.Fatalf("step %d: %+v", i, s)
		}
		r.expect(t, v4, step.paths...)
	}
}

func TestRouterWithoutAddPathOrIPv6(t *testing.T) {
	r := startRouter(t, bgp.Peer{Families: []attr.Family{attr.IPv4}})
	in, _ := r.inject(t, injector.Config{})
	awaitUp(t, in)
	in.Replace(injector.Routes{v4: {via(v4, 2, 1), via(v4, 1, 1)}, v6: {via(v6, 1, 1)}})
	if err := in.Written(t.Context()); !errors.Is(err, bgp.ErrAttributes) || !strings.Contains(err.Error(), v6.String()) {
		t.Fatalf("the IPv6 route was not refused by name: %v", err)
	}
	r.expect(t, v4, via(v4, 2, 1))
	in.Set(v6)
	must(t, in.Written(t.Context()))

	in.Set(v4, attr.Set{})
	if err := in.Written(t.Context()); !errors.Is(err, bgp.ErrAttributes) {
		t.Fatalf("a route with no next hop: %v", err)
	}
	r.expect(t, v4)
}

func TestRoutesComeBackWithTheSessionAndGoWithTheController(t *testing.T) {
	r := startRouter(t, bgp.Peer{})
	events := make(chan string, 100)
	in, stop := r.inject(t, injector.Config{
		OnUp: func(bgp.SessionStatus) { events <- "up" }, OnDown: func(error) { events <- "down" },
		OnUpdate: func(u *attr.Update) {
			for _, a := range u.Announced {
				events <- a.NLRI[0].Prefix.String()
			}
		},
	})
	hear := func(want ...string) {
		t.Helper()
		for _, w := range want {
			if got := <-events; got != w {
				t.Fatalf("heard %s, not %s", got, w)
			}
		}
	}
	in.Set(v4, via(v4, 1, 1))
	hear("up", own.String())
	r.expect(t, v4, via(v4, 1, 1))
	if offered := r.Peers()[0].Session.Capabilities; slices.Contains(offered, "graceful-restart") {
		t.Fatalf("the session has %v", offered)
	}

	r.disable(t, true)
	hear("down")
	in.Set(v4, via(v4, 2, 1))
	if err := in.Written(t.Context()); !errors.Is(err, injector.ErrDown) {
		t.Fatalf("with no session: %v", err)
	}
	r.disable(t, false)
	hear("up", own.String())
	r.expect(t, v4, via(v4, 2, 1))

	stop()
	r.expect(t, v4)
	await(t, "a Cease", func() bool { return strings.Contains(r.Peers()[0].LastError, "administrative shutdown") })
}

func TestExternalSessionIsRefused(t *testing.T) {
	r := startRouter(t, bgp.Peer{ASN: 65002})
	in, _ := r.inject(t, injector.Config{ASN: 65002, OnUp: func(bgp.SessionStatus) { t.Error("the session came up") }})
	await(t, "the refusal", func() bool { return in.Status().LastError == "the router is in AS 65001, not 65002" })
}

func TestPassword(t *testing.T) {
	r := startRouter(t, bgp.Peer{Password: "example"})
	in, _ := r.inject(t, injector.Config{Local: loopback, Password: "example"})
	in.Set(v4, via(v4, 1, 1))
	r.expect(t, v4, via(v4, 1, 1))
}
