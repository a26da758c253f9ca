package bfd

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patient timers never expire in a test.
var patient = Timers{50 * ms, 255}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * ms) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// newPath has loopback addresses of its own, since all tests share the port.
func newPath() Path {
	local := netip.AddrFrom4([4]byte{127, 100 + rand.N[byte](100), rand.N[byte](255), 4 * rand.N[byte](63)}).Next()
	return Path{local, local.Next()}
}

func (p Path) back() Path { return Path{p.Remote, p.Local} }

// node is a service, with a log of what it tells.
type node struct {
	*Service
	stop func()
	// busy is held to keep SetAlive from returning.
	busy sync.Mutex

	mu     sync.Mutex
	events []string
}

func (n *node) note(event string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.events = append(n.events, event)
}

func (n *node) SetAlive(_ netip.Addr, alive bool) {
	n.note(map[bool]string{true: "alive", false: "dead"}[alive])
	n.busy.Lock()
	defer n.busy.Unlock()
}

func (n *node) told() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Join(n.events, " ")
}

func (n *node) awaitTold(t *testing.T, want string) {
	t.Helper()
	await(t, want, func() bool { return n.told() == want })
}

func (n *node) watch(path Path, timers Timers) *Watch {
	return n.Watch(path, Client{Name: "test", Timers: timers, Failed: func(Failure) { n.note("failed") }})
}

func newNode(t *testing.T) *node {
	n := &node{}
	n.Service = New(Options{Liveness: n})
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- n.Run(ctx, ctx.Done()) }()
	n.stop = sync.OnceFunc(func() {
		cancel()
		must(t, <-done)
	})
	t.Cleanup(n.stop)
	return n
}

func awaitState(t *testing.T, w *Watch, want State) {
	t.Helper()
	await(t, want.String(), func() bool { return w.Status().State == want })
}

// puppet is a neighbour that says what the test has it say.
type puppet struct {
	t    testing.TB
	conn *net.UDPConn
	to   netip.AddrPort
}

func newPuppet(t testing.TB, path Path, ttl int) puppet {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(path.Remote, 0)))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, ipv4.NewConn(conn).SetTTL(ttl))
	return puppet{t, conn, netip.AddrPortFrom(path.Local, controlPort)}
}

func (p puppet) say(w *Watch, state State, detection time.Duration) {
	b := packet{state: state, detectMult: 1, myDiscriminator: 5, yourDiscriminator: w.session.discriminator, desiredMinTx: detection, requiredMinRx: ms}.marshal()
	_, err := p.conn.WriteToUDPAddrPort(b[:], p.to)
	must(p.t, err)
}

func awaitSockets(t *testing.T, w *Watch) {
	t.Helper()
	await(t, "a first packet", func() bool { return w.Status().PacketsSent > 0 })
}

// failSession takes a session Up, and falls silent.
func failSession(t *testing.T, w *Watch) {
	t.Helper()
	awaitSockets(t, w)
	p, before := newPuppet(t, w.session.Path, singleHopTTL), w.Status().Failures
	p.say(w, Init, time.Hour)
	awaitState(t, w, Up)
	p.say(w, Up, ms)
	await(t, "the failure", func() bool { return w.Status().Failures > before })
}

func TestAFailedNeighborIsDeadUntil(t *testing.T) {
	for name, revive := range map[string]func(puppet, *Watch){
		"it is Up":            func(p puppet, w *Watch) { p.say(w, Init, time.Hour) },
		"it says AdminDown":   func(p puppet, w *Watch) { p.say(w, AdminDown, time.Hour) },
		"it is acquitted":     func(_ puppet, w *Watch) { w.Acquit() },
		"its watch is closed": func(_ puppet, w *Watch) { w.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			n, path := newNode(t), newPath()
			w := n.watch(path, fast)
			failSession(t, w)
			n.awaitTold(t, "dead failed")
			revive(newPuppet(t, path, singleHopTTL), w)
			n.awaitTold(t, "dead failed alive")
		})
	}
}

func TestWhatIsNoFailure(t *testing.T) {
	n, far, path := newNode(t), newNode(t), newPath()
	w := n.watch(path, patient)
	for _, leave := range []func(*Watch){(*Watch).Close, func(*Watch) { far.stop() }} {
		other := far.watch(path.back(), patient)
		awaitState(t, w, Up)
		leave(other)
		awaitState(t, w, Down)
	}
	awaitSockets(t, w)
	newPuppet(t, path, singleHopTTL).say(w, Down, ms)
	await(t, "a session that never came Up to expire", func() bool { s := w.Status(); return s.State == Down && s.Diagnostic == detectionTimeExpired.String() })

	failSession(t, n.Watch(newPath(), Client{Timers: fast, Excuses: func(Failure) bool { n.note("excused"); return true }, Failed: func(Failure) { n.note("failed") }}))
	n.awaitTold(t, "excused")
	n.stop()
	if n.told() != "excused" {
		t.Errorf("it told: %s", n.told())
	}
}

func TestClientsShareASession(t *testing.T) {
	n, far, path := newNode(t), newNode(t), newPath()
	other := far.watch(path.back(), Timers{10 * ms, 255})
	slow, quick := n.watch(path, Timers{80 * ms, 255}), n.watch(path, Timers{40 * ms, 255})
	awaitPace := func(want float64) {
		t.Helper()
		await(t, "the pace", func() bool { return other.Status().TransmitMilliseconds == want })
	}
	awaitPace(40)
	if all := n.Sessions(); len(all) != 1 || !slices.Equal(all[0].Clients, []string{"test", "test"}) {
		t.Fatalf("the sessions are %+v", all)
	}
	since := other.Status().Since
	quick.Close()
	awaitPace(80)
	slow.Configure("renamed", Timers{60 * ms, 255})
	awaitPace(60)
	if got := other.Status(); got.State != Up || got.Since != since {
		t.Errorf("the session did not stay Up: %+v", got)
	}
	slow.Close()
	awaitState(t, n.watch(path, patient), Up)
}

func TestPacketsAreAsRFC5881Says(t *testing.T) {
	path := newPath()
	conn := listenShared(t, netip.AddrPortFrom(path.Remote, controlPort))
	in := ipv4.NewPacketConn(conn)
	must(t, in.SetControlMessage(ipv4.FlagTTL, true))
	w := newNode(t).watch(path, fast)
	b := make([]byte, 100)
	n, control, from, err := in.ReadFrom(b)
	must(t, err)
	p, err := parse(b[:n])
	source := netip.MustParseAddrPort(from.String())
	if err != nil || p.state != Down || control.TTL != 255 || source.Addr() != path.Local || source.Port() < 49152 {
		t.Errorf("%+v (%v) came from %s with a TTL of %d", p, err, source, control.TTL)
	}
	newPuppet(t, path, 254).say(w, Init, time.Hour)
	await(t, "a routed packet to be discarded", func() bool { return strings.Contains(w.Status().Problem, "TTL of 255") })
	if s := w.Status(); s.State != Down || s.PacketsDiscarded != 1 {
		t.Errorf("the session is %+v", s)
	}
}

func listenShared(t *testing.T, at netip.AddrPort) net.PacketConn {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)) })
	}}
	conn, err := config.ListenPacket(t.Context(), "udp4", at.String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestThePortIsShared(t *testing.T) {
	first := newPath()
	second := Path{first.Local, first.Remote.Next()}
	listenShared(t, netip.AddrPortFrom(first.Local, controlPort))
	for _, path := range []Path{first, second} {
		w := newNode(t).watch(path, patient)
		newNode(t).watch(path.back(), patient)
		awaitState(t, w, Up)
	}
}

func TestAPortThatIsTakenIsNamedAndTriedAgain(t *testing.T) {
	path := newPath()
	holder, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(path.Local, controlPort)))
	must(t, err)
	w := newNode(t).watch(path, patient)
	newNode(t).watch(path.back(), patient)
	await(t, "the problem", func() bool {
		return strings.Contains(w.Status().Problem, path.Local.String()+":3784: address already in use")
	})
	must(t, holder.Close())
	awaitState(t, w, Up)
}

func TestSessionsGoOnWhileEveryLockIsHeld(t *testing.T) {
	n, far, path := newNode(t), newNode(t), newPath()
	w, other := n.watch(path, patient), far.watch(path.back(), patient)
	awaitState(t, other, Up)
	n.busy.Lock()
	defer n.busy.Unlock()
	failSession(t, n.watch(newPath(), fast))
	n.awaitTold(t, "dead")
	n.Service.mu.Lock()
	defer n.Service.mu.Unlock()
	w.session.reportMu.Lock()
	defer w.session.reportMu.Unlock()
	before := other.Status().PacketsReceived
	await(t, "more packets", func() bool { return other.Status().PacketsReceived > before+5 })
}

// byHand is a loop whose turns the test takes, with one session that is Up.
func byHand(t *testing.T) (*loop, *Watch, puppet) {
	l, err := newLoop(New(Options{}))
	must(t, err)
	path := newPath()
	w, p := l.service.Watch(path, Client{Timers: fast}), newPuppet(t, path, singleHopTTL)
	t.Cleanup(func() {
		l.closeSockets(l.sessions[0], nil)
		must(t, l.poller.close())
	})
	turn(t, l)
	p.say(w, Init, time.Hour)
	await(t, "Up", func() bool { turn(t, l); return w.Status().State == Up })
	return l, w, p
}

func turn(t *testing.T, l *loop) {
	_, err := l.turn(true)
	must(t, err)
}

func TestAnUnreadPacketCountsThoughStrangersFlood(t *testing.T) {
	l, w, p := byHand(t)
	r := l.sessions[0]
	stranger, distant := newPuppet(t, Path{r.shared.Local, r.shared.Remote.Next()}, singleHopTTL), newPuppet(t, r.shared.Path, 64)
	for range 5000 {
		stranger.say(w, Down, time.Hour)
		distant.say(w, Down, time.Hour)
	}
	p.say(w, Up, time.Hour)
	_, err := unix.Poll([]unix.PollFd{{Fd: r.sockets.id(), Events: unix.POLLIN}}, 30_000)
	must(t, err)
	r.expires = time.Now()
	l.serve(r, time.Now())
	if s := w.Status(); s.State != Up || s.PacketsReceived != 2 {
		t.Errorf("the session is %+v", s)
	}
}

func TestALateTurnDeclaresNoFailure(t *testing.T) {
	l, w, _ := byHand(t)
	l.next, l.sessions[0].expires = time.Now().Add(-2*time.Hour), time.Now()
	turn(t, l)
	if s := w.Status(); s.State != Up {
		t.Errorf("the session is %+v", s)
	}
}

func TestATurnAllocatesNothing(t *testing.T) {
	l, w, p := byHand(t)
	junk := make([]byte, 40)
	allocations := testing.AllocsPerRun(200, func() {
		p.say(w, Up, time.Hour)
		_, err := p.conn.WriteToUDPAddrPort(junk, p.to)
		must(t, err)
		l.sessions[0].sent, l.sessions[0].upkeep = time.Time{}, time.Time{}
		turn(t, l)
	})
	if s := w.Status(); allocations != 0 || s.PacketsReceived < 100 || s.PacketsSent < 200 || s.PacketsDiscarded < 100 {
		t.Errorf("%v allocations a turn, and the session is %+v", allocations, s)
	}
}
