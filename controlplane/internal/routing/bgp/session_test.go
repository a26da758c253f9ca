package bgp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestOpenIsRefused(t *testing.T) {
	edited := func(edit func(*wire.Open)) []byte {
		o := openOf(1)
		edit(&o)
		return o.Marshal()
	}
	good := edited(func(*wire.Open) {})
	for name, c := range map[string]struct {
		send []byte
		want wire.Code
	}{
		"wrong AS":         {edited(func(o *wire.Open) { o.ASN = 4200000000 }), wire.BadPeerAS},
		"short hold time":  {edited(func(o *wire.Open) { o.HoldTime = 2 * time.Second }), wire.BadHoldTime},
		"no router ID":     {edited(func(o *wire.Open) { o.RouterID = 0 }), wire.BadIdentifier},
		"no common family": {edited(func(o *wire.Open) { o.Families = attr.FamiliesOf(attr.IPv6) }), wire.BadCapability},
		"keepalive first":  {wire.Keepalive(), wire.UnexpectedInOpenSent},
		"two opens":        {bytes.Repeat(good, 2), wire.UnexpectedInConfirm},
		"open when up":     {bytes.Join([][]byte{good, wire.Keepalive(), good}, nil), wire.UnexpectedEstablished},
		"not BGP":          {[]byte("GET / HTTP/1.1\r\nHost: router\r\n\r\n"), wire.NotSynchronized},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, hub("families: [ipv4]"))
			s := r.call(1)
			s.send(c.send)
			wantCode(t, s.ending(), c.want)
			if got := r.peer(1).LastError; !strings.Contains(got, c.want.String()) {
				t.Errorf("last error %q does not name %s", got, c.want)
			}
		})
	}
}

func TestStatesOfAnIncomingSession(t *testing.T) {
	r := start(t, hub("", "disabled: true"))
	r.awaitState(1, Active)
	r.awaitState(2, Idle)
	s := r.call(1)
	r.awaitState(1, OpenSent)
	o := openOf(1)
	s.send(o.Marshal())
	r.awaitState(1, OpenConfirm)
	s.send(wire.Keepalive())
	r.awaitState(1, Established)
	s.send(wire.Notify(wire.Shutdown, "").With([]byte("\x09\x1b[2Jtired")).Marshal())
	r.awaitState(1, Active)
	if got, want := r.peer(1).LastError, `received administrative shutdown (6/2): "\x1b[2Jtired"`; got != want {
		t.Errorf("last error %q, want %q", got, want)
	}
	for _, n := range []byte{2, 3} { // disabled, and unknown
		if _, err := Dial(t.Context(), r.clientConfig(n)); err == nil {
			t.Errorf("peer %d got a session", n)
		}
	}
}

func TestCollision(t *testing.T) {
	for _, peerID := range []string{"10.255.0.1", "10.255.0.200"} {
		for _, incomingFirst := range []bool{false, true} {
			t.Run(fmt.Sprint(peerID, incomingFirst), func(t *testing.T) {
				l, at := listen(t, "127.0.1.1:0")
				r := start(t, strings.Replace(hub(fmt.Sprint("port: ", at.Port())), "passive: true,", "", 1))
				conn, err := l.Accept()
				outgoing, incoming := newScript(t, conn, err), r.call(1)
				o := openOf(1)
				o.RouterID = attr.RouterID(addr(peerID))
				first, second := outgoing, incoming
				if incomingFirst {
					first, second = incoming, outgoing
				}
				first.next(wire.TypeOpen)
				second.next(wire.TypeOpen)
				first.send(o.Marshal())
				r.awaitState(1, OpenConfirm)
				second.send(o.Marshal())

				winner, loser := outgoing, incoming // the call of the higher ID stays
				if peerID == "10.255.0.200" {
					winner, loser = incoming, outgoing
				}
				wantCode(t, loser.ending(), wire.Collision)
				winner.next(wire.TypeKeepalive)
				winner.send(wire.Keepalive())
				r.awaitState(1, Established)
			})
		}
	}
}

func TestSecondConnectionLeavesTheFirstAlone(t *testing.T) {
	r := start(t, hub(""))
	c := r.connect(1)
	_, err := Dial(t.Context(), r.clientConfig(1))
	wantCode(t, err, wire.Collision)
	must(t, c.Announce(via(1), nlri("192.0.2.0/24")...))
	r.awaitPaths(1)
}

func TestUnansweredCallEndsWhenThePeerCalls(t *testing.T) {
	r := start(t, hub(""))
	abandoned := make(chan struct{})
	r.change(func() { r.peers[0].hangUp = func() { close(abandoned) } })
	r.connect(1)
	if !isClosed(abandoned) {
		t.Error("our own call may still get through, and look like a restart")
	}
}

func TestSpeakersThatDialEachOtherSettle(t *testing.T) {
	for range 10 {
		la, a := listen(t, "127.0.1.1:0")
		lb, b := listen(t, "127.0.1.2:0")
		const config = "{asn: 6500%d, router-id: 10.0.0.%[1]d, originate: [{prefix: 10.%[1]d.0.0/16}]," +
			" peers: [{address: 127.0.1.%d, asn: 6500%[2]d, port: %d, local-address: 127.0.1.%[1]d}]}"
		ra := launch(t, fmt.Sprintf(config, 1, 2, b.Port()), la, nil, Cold)
		rb := launch(t, fmt.Sprintf(config, 2, 1, a.Port()), lb, nil, Cold)
		ra.awaitPaths(2)
		rb.awaitPaths(2)
		ra.stop()
		rb.stop()
	}
}

func TestHoldTimer(t *testing.T) {
	t.Parallel()
	r := start(t, hub("hold-time: 3", "hold-time: 3"))
	alive, silent := r.connect(2), r.call(1)
	silent.establish(openOf(1))
	silent.announce(via(1), nlri("192.0.2.0/24"))
	wantCode(t, silent.ending(), wire.HoldTimerExpired)
	r.awaitPaths(0)
	// The older session has outlived its own hold time on keepalives alone.
	if alive.Err() != nil || r.peer(2).State != Established {
		t.Errorf("the session with keepalives ended: %v", alive.Err())
	}
}

func TestSendHoldTimer(t *testing.T) {
	ours, theirs := net.Pipe()
	defer theirs.Close()
	l := newLink(ours, 0)
	l.sendHold = time.Millisecond
	var n *wire.Notification
	if err := l.write(wire.Keepalive()); !errors.As(err, &n) || n.Code != wire.SendHoldTimerExpired {
		t.Errorf("a write that nobody reads gave %v", err)
	}
	l.close()
}

func TestPeerThatStopsReadingBlocksNobody(t *testing.T) {
	r := start(t, hub("", "", ""))
	resume := make(chan struct{})
	stuck := r.connect(3, func(cfg *ClientConfig) {
		take := cfg.OnUpdate
		cfg.OnUpdate = func(u *Update) {
			select {
			case <-resume:
				take(u)
			case <-t.Context().Done():
			}
		}
	})
	source, reader := r.connect(1), r.connect(2)
	// Each round is 2 MB for each peer; together they are far more than sockets hold.
	const rounds = 16
	prefixes := manyNLRI(512)
	set := func(round, i int) *attr.Set {
		s := via(1)
		s.Communities[attr.Standard] = fmt.Sprintf("%04d%03896d", round, i)
		return s
	}
	hasRound := func(c *neighbor, round int) {
		c.await(t, fmt.Sprint("round ", round), func() bool {
			for _, n := range prefixes {
				if !strings.HasPrefix(c.routes[n].Communities[attr.Standard], fmt.Sprintf("%04d", round)) {
					return false
				}
			}
			return true
		})
	}
	for round := range rounds {
		for i, n := range prefixes {
			must(t, source.Announce(set(round, i), n))
		}
		hasRound(reader, round)
	}
	close(resume)
	hasRound(stuck, rounds-1)
	if slow, fast := r.peer(3).UpdatesSent, r.peer(2).UpdatesSent; slow >= fast {
		t.Errorf("the slow peer was sent %d updates and the fast one %d: it got a log, not the latest state", slow, fast)
	}
}

func TestMalformedUpdateCostsAtMostItsSession(t *testing.T) {
	r := start(t, hub("", ""))
	must(t, r.connect(2).Announce(via(2), nlri("198.51.100.0/24")...))
	s := r.call(1)
	s.establish(openOf(1))
	s.announce(via(1), nlri("192.0.2.0/24", "203.0.113.0/24"))
	r.awaitPaths(3)

	badOrigin := "\x00\x00\x00\x04\x40\x01\x01\x09\x18\xc0\x00\x02"
	s.send(wire.Message(wire.TypeUpdate, []byte(badOrigin)))
	r.awaitPaths(2)
	if p := r.peer(1); p.State != Established || p.MalformedUpdates != 1 || !strings.Contains(p.LastMalformed, "ORIGIN is malformed") ||
		!strings.Contains(p.LastMalformed, "192.0.2.0/24") {
		t.Errorf("after a bad ORIGIN: %+v", p)
	}

	shortReach := "\x00\x00\x00\x06\x80\x0e\x03\x00\x02\x01"
	s.send(wire.Message(wire.TypeUpdate, []byte(shortReach)))
	wantCode(t, s.ending(), wire.BadOptionalAttribute)
	r.awaitPaths(1)
	r.awaitState(2, Established)
}

func TestPrefixLimit(t *testing.T) {
	r := startWithFIB(t, hub("prefix-limit: 3"), Cold)
	c := r.connect(1, graceful)
	must(t, c.Announce(via(1), manyNLRI(3)...))
	r.awaitPaths(3)
	r.fib.takeCalls()
	must(t, c.Announce(via(1), manyNLRI(50)...))
	wantCode(t, c.awaitEnd(t), wire.TooManyPrefixes)
	r.awaitPaths(0)
	if got := fmt.Sprint(r.fib.takeCalls()); got != "[mask [10.0.1.2] apply 3 unmask [10.0.1.2]]" {
		t.Errorf("the FIB saw more than the removals: %s", got)
	}
	if _, err := Dial(t.Context(), r.clientConfig(1)); err == nil || r.peer(1).State != Idle {
		t.Error("the peer came back at once")
	}
	must(t, r.Reconfigure(parse(t, hub("prefix-limit: 100"))))
	r.connect(1)
}

func TestPassword(t *testing.T) {
	r := start(t, hub(""))
	if err := r.Reconfigure(parse(t, hub("password: secret"))); err != nil {
		t.Skipf("SKIPPED: this kernel has no TCP MD5: %v", err)
	}
	for _, wrong := range []string{"", "guess"} {
		cfg := r.clientConfig(1)
		cfg.Password = wrong
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond) // the kernel answers nothing
		if _, err := Dial(ctx, cfg); err == nil {
			t.Errorf("password %q was accepted", wrong)
		}
		cancel()
	}
	c := r.connect(1, func(cfg *ClientConfig) { cfg.Password = "secret" })
	must(t, c.Announce(via(1), nlri("192.0.2.0/24")...))
	r.awaitPaths(1)
	must(t, r.Reconfigure(parse(t, hub(""))))
	wantCode(t, c.awaitEnd(t), wire.ConfigurationChanged)
	r.connect(1)
}

func TestRouteRefresh(t *testing.T) {
	r := start(t, hub("")+"originate: [{prefix: 192.0.2.0/24}]")
	c := r.connect(1)
	c.awaitRoutes(t, 1)
	c.mu.Lock()
	clear(c.routes)
	c.mu.Unlock()
	must(t, c.link.write(wire.RouteRefresh(attr.IPv4)))
	c.awaitRoutes(t, 1)
}

func TestTwoOctetPeer(t *testing.T) {
	r := start(t, strings.Replace(hub(""), "65100", "4200000000", 1)+"originate: [{prefix: 192.0.2.0/24}]")
	s, o := r.call(1), openOf(1)
	o.FourOctetAS = false
	s.establish(o)
	body := s.next(wire.TypeUpdate)
	var u attr.Update
	_, err := (&wire.Decoder{Families: attr.AllFamilies, TwoOctet: true}).Decode(body, &u)
	must(t, err)
	if asTrans := "\x40\x02\x04\x02\x01\x5b\xa0"; !bytes.Contains(body, []byte(asTrans)) || u.Announced[0].Set.Path.String() != "4200000000" {
		t.Errorf("the peer was sent %x", body)
	}
}
