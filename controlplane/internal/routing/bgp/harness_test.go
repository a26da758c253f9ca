package bgp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/goccy/go-yaml"
	"go.uber.org/goleak"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func parse(t testing.TB, text string) (cfg Config) {
	t.Helper()
	must(t, yaml.UnmarshalWithOptions([]byte(text), &cfg, yaml.Strict()))
	return cfg
}

// hub is the configuration of AS 65100 with passive peers p1 and up, at
// 127.0.1.N in AS 6500N. Each argument is further settings of one peer.
func hub(peers ...string) string {
	text := "asn: 65100\nrouter-id: 10.255.0.100\npeers:\n"
	for i, more := range peers {
		text += fmt.Sprintf("  - {name: p%d, address: 127.0.1.%[1]d, asn: %d, passive: true, %s}\n", i+1, 65001+i, more)
	}
	return text
}

func nlri(prefixes ...string) (list []attr.NLRI) {
	for _, p := range prefixes {
		list = append(list, attr.NLRI{Prefix: prefix(p)})
	}
	return list
}

func manyNLRI(n int) []attr.NLRI {
	list := make([]attr.NLRI, n)
	for i := range list {
		list[i].Prefix = netip.PrefixFrom(attr.RouterAddr(uint32(20<<24+i<<8)), 24)
	}
	return list
}

// via is the attributes that peer n gives its own routes.
func via(n byte) *attr.Set {
	return &attr.Set{NextHop: netip.AddrFrom4([4]byte{10, 0, n, 2}), Path: attr.Sequence(65000 + attr.ASN(n))}
}

// fakeFIB keeps what the speaker wants, and a log of the calls.
type fakeFIB struct {
	mu     sync.Mutex
	routes map[netip.Prefix][]rib.Hop
	calls  []string
}

func (f *fakeFIB) log(format string, args ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls = append(f.calls, fmt.Sprintf(format, args...))
}

func (f *fakeFIB) Gather(on bool)           { f.log("gather %t", on) }
func (f *fakeFIB) Mask(hops []netip.Addr)   { f.log("mask %v", hops) }
func (f *fakeFIB) Unmask(hops []netip.Addr) { f.log("unmask %v", hops) }

func (f *fakeFIB) Apply(changes []rib.Change) {
	f.log("apply %d", len(changes))
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range changes {
		if f.routes[c.Prefix] = c.Hops; c.Action == rib.Remove {
			delete(f.routes, c.Prefix)
		}
	}
}

func (f *fakeFIB) hops(p string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return fmt.Sprint(f.routes[prefix(p)])
}

func (f *fakeFIB) takeCalls() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	calls := f.calls
	f.calls = nil
	return calls
}

// router is a speaker on a loopback port.
type router struct {
	*Speaker
	t    testing.TB
	at   netip.AddrPort
	fib  *fakeFIB
	stop func()
}

func listen(t testing.TB, address string) (net.Listener, netip.AddrPort) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("SKIPPED: peers connect from all over 127.0.0.0/8, which only Linux has without set-up")
	}
	l, err := Listen(t.Context(), address)
	must(t, err)
	t.Cleanup(func() { l.Close() })
	return l, netip.MustParseAddrPort(l.Addr().String())
}

func launch(t testing.TB, config string, l net.Listener, fib rib.FIB, start Start) *router {
	t.Helper()
	s, err := New(parse(t, config), Options{Listener: l, FIB: fib})
	must(t, err)
	s.SetNeighbors(rib.Neighbors{All: true})
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := s.Run(ctx, start); err != nil {
			t.Error(err)
		}
	})
	r := &router{Speaker: s, t: t, stop: func() { cancel(); wg.Wait() }}
	t.Cleanup(r.stop)
	if l != nil {
		r.at = netip.MustParseAddrPort(l.Addr().String())
	}
	await(t, "the speaker runs", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.running != nil
	})
	return r
}

// start runs a speaker with no FIB.
func start(t testing.TB, config string) *router {
	t.Helper()
	l, _ := listen(t, "127.0.0.1:0")
	return launch(t, config, l, nil, Cold)
}

func startWithFIB(t testing.TB, config string, how Start) *router {
	t.Helper()
	l, _ := listen(t, "127.0.0.1:0")
	fib := &fakeFIB{routes: map[netip.Prefix][]rib.Hop{}}
	r := launch(t, config, l, fib, how)
	r.fib = fib
	return r
}

func (r *router) peer(n byte) PeerStatus { return r.Peers()[n-1] }

func (r *router) awaitState(n byte, want State) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("peer %d is %s", n, want), func() bool { return r.peer(n).State == want })
}

func (r *router) awaitPaths(n int) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%d paths", n), func() bool { return r.Summary().Paths == n })
	r.Settle()
}

// neighbor is a client that remembers what it is told.
type neighbor struct {
	*Client
	mu       sync.Mutex
	routes   map[attr.NLRI]attr.Set
	updates  int
	endOfRIB attr.Families
	// atEndOfRIB is how many routes it held at the first End-of-RIB.
	atEndOfRIB int
}

func (r *router) clientConfig(n byte) ClientConfig {
	return ClientConfig{
		Remote: r.at, Local: netip.AddrFrom4([4]byte{127, 0, 1, n}),
		ASN: 65000 + attr.ASN(n), RouterID: netip.AddrFrom4([4]byte{10, 255, 0, n}),
	}
}

func (r *router) connect(n byte, edits ...func(*ClientConfig)) *neighbor {
	r.t.Helper()
	c, cfg := &neighbor{routes: map[attr.NLRI]attr.Set{}}, r.clientConfig(n)
	cfg.OnUpdate = c.take
	for _, edit := range edits {
		edit(&cfg)
	}
	var err error
	c.Client, err = Dial(r.t.Context(), cfg)
	must(r.t, err)
	r.t.Cleanup(c.Abort)
	r.awaitState(n, Established)
	return c
}

func graceful(cfg *ClientConfig) { cfg.RestartTime = time.Minute }

func (c *neighbor) take(u *Update) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.updates++
	for _, n := range u.Withdrawn {
		delete(c.routes, n)
	}
	for _, a := range u.Announced {
		for _, n := range a.NLRI {
			c.routes[n] = a.Set
		}
	}
	if c.endOfRIB == 0 {
		c.atEndOfRIB = len(c.routes)
	}
	c.endOfRIB |= u.EndOfRIB
}

func (c *neighbor) await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	await(t, what, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return holds()
	})
}

// awaitRoutes waits until the client holds exactly n routes, and returns them.
func (c *neighbor) awaitRoutes(t testing.TB, n int) (sets []attr.Set) {
	t.Helper()
	c.await(t, fmt.Sprintf("the client holds %d routes", n), func() bool {
		if len(c.routes) == n {
			sets = slices.Collect(maps.Values(c.routes))
		}
		return len(c.routes) == n
	})
	return sets
}

func wantCode(t testing.TB, err error, want wire.Code) {
	t.Helper()
	var n *wire.Notification
	if !errors.As(err, &n) || !n.Received || n.Code != want {
		t.Fatalf("the session ended with %v, want to receive %s", err, want)
	}
}

func (c *neighbor) awaitEnd(t testing.TB) error {
	t.Helper()
	await(t, "the session ends", func() bool { return isClosed(c.Done()) })
	return c.Err()
}

// script is a peer that a test plays message by message.
type script struct {
	*link
	t testing.TB
}

func newScript(t testing.TB, conn net.Conn, err error) script {
	t.Helper()
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return script{newLink(conn, patience), t}
}

func (r *router) call(n byte) script {
	r.t.Helper()
	conn, err := dial(r.t.Context(), r.clientConfig(n).Local, r.at, protection{})
	return newScript(r.t, conn, err)
}

func openOf(n byte) wire.Open {
	return offer(65000+attr.ASN(n), netip.AddrFrom4([4]byte{10, 255, 0, n}), defaultHoldTime, nil, AddPathOff)
}

func (s script) send(b []byte) { s.t.Helper(); must(s.t, s.write(b)) }

func (s script) next(want wire.Type) []byte {
	s.t.Helper()
	body, err := s.expect(want, 0)
	must(s.t, err)
	return body
}

// establish returns the speaker's OPEN.
func (s script) establish(o wire.Open) wire.Open {
	s.t.Helper()
	a, err := s.exchangeOpens(&o)
	must(s.t, err)
	s.send(wire.Keepalive())
	s.next(wire.TypeKeepalive)
	return a.remote
}

func (s script) announce(set *attr.Set, list []attr.NLRI) {
	s.t.Helper()
	b, err := new(wire.Encoder).AppendAnnouncements(nil, set, list)
	must(s.t, err)
	s.send(b)
}

// ending reads to the end of the session, closes it and returns why it ended.
func (s script) ending() error {
	defer s.conn.Close()
	for {
		if _, _, err := s.read(); err != nil {
			return err
		}
	}
}

func (s *Speaker) SetNeighbors(n rib.Neighbors) {
	s.change(func() { s.rib.SetNeighbors(n) })
	s.Settle()
}

func (s *Speaker) SetInstalled(in, out []netip.Prefix) {
	s.change(func() {
		for _, p := range out {
			s.rib.SetInstalled(p, false)
		}
		for _, p := range in {
			s.rib.SetInstalled(p, true)
		}
	})
}
