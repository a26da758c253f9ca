package agent_test

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func (r *rig) events(filter console.EventFilter) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return c.ShowEvents(ctx, filter) })
}

func (r *rig) ofPeer(command func(console.Console, context.Context, string) error, name string) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return command(c, ctx, name) })
}

func (p *peer) awaitEnd(want string) {
	p.rig.Helper()
	p.rig.await("the session to end", func() bool { return p.Err() != nil })
	p.rig.contains(p.Err().Error(), want)
}

func TestAShutPeerStaysDownUntilItIsBroughtBack(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	first := r.connect(1).announce(0, prefixes(0, 1)).end()
	r.connect(2).announce(0, prefixes(0, 1)).end()
	r.awaitPorts(0, "[1 2]")
	r.show(func(c console.Console, ctx context.Context) error { return c.ShutPeer(ctx, "127.0.1.1", "optic swap") })
	first.awaitEnd(`administrative shutdown (6/2): "optic swap"`)
	r.awaitPorts(0, "[2]")
	r.contains(r.events(console.EventFilter{Peer: "up1"}), "up1: peer is down: sent administrative shutdown",
		"100.0.0.0/24: route has moved: the session with up1 has ended (from 10.0.1.2, 10.0.2.2; to 10.0.2.2)")

	r.stop()
	r.start().contains(r.show(console.Console.ShowPeers), "idle", "shut: optic swap")
	r.ofPeer(console.Console.UnshutPeer, "up1")
	r.await("BGP to begin", func() bool { return r.system().Phase != agentapi.Starting })
	r.connect(1)

	err := console.Console{API: r.addresses.API, Out: io.Discard}.ShutPeer(t.Context(), "up11", "")
	r.contains(fmt.Sprint(err), `no peer is named "up11"; did you mean "up1"?`)
}

func TestClearingAndDraining(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	source, listener := r.connect(1).announce(0, prefixes(0, 1)).end(), r.connect(2).end()
	r.awaitHeard(listener, "[100.0.0.0/24]")
	listener.mu.Lock()
	clear(listener.routes)
	listener.mu.Unlock()
	r.show(func(c console.Console, ctx context.Context) error { return c.ClearPeer(ctx, "up2", true) })
	r.awaitHeard(listener, "[100.0.0.0/24]")

	for _, drained := range []bool{true, false} {
		r.show(func(c console.Console, ctx context.Context) error { return c.SetDrained(ctx, drained) })
		r.await("the community to follow", func() bool {
			listener.mu.Lock()
			defer listener.mu.Unlock()
			s := listener.routes[prefix(0)]
			return s.Communities.Has(attr.GracefulShutdown) == drained
		})
	}
	r.show(func(c console.Console, ctx context.Context) error { return c.ClearPeer(ctx, "up1", false) })
	source.awaitEnd("administrative reset")
	r.awaitHeard(listener, "[]")
	r.connect(1)
}

func TestAPeersThreeTables(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("asn: 65001", "asn: 65001, import: in")
	r.edit("peers:", "policies: [{name: in, terms: [{name: odd, match: {prefixes: 100.0.1.0/24}, then: reject}, {set: {local-pref: 70}}]}]\npeers:")
	r.start().connect(1).announce(0, prefixes(0, 2))
	r.awaitHeard(r.connect(2), "[100.0.0.0/24]")
	r.contains(r.ofPeer(console.Console.ShowReceived, "up1"), "> 100.0.0.0/24 10.0.1.2 65001 igp 100.0.1.0/24", "rule policy in, term odd", "2 prefixes received")
	r.contains(r.ofPeer(console.Console.ShowAccepted, "up1"), "65001 igp 70 1 prefix accepted")
	r.contains(r.ofPeer(console.Console.ShowAdvertised, "up2"), "100.0.0.0/24 127.0.0.1 65100 65001 igp 1 prefix advertised")
	r.contains(r.ofPeer(console.Console.ShowAdvertised, "up1"), "0 prefixes")
}

func TestFlowsAndDropsAreAsThePacketsHaveThem(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{}).start()
	for n := 1; n <= 3; n++ {
		r.connect(n).announce(100*n, prefixes(0, 1))
	}
	r.settle(3)
	ask := func(flow fib.Flow) (answer agentapi.Flow) {
		var out bytes.Buffer
		r.check(console.Console{API: r.addresses.API, Out: &out, JSON: true}.ShowFlow(t.Context(), flow))
		r.check(json.Unmarshal(out.Bytes(), &answer))
		return answer
	}
	const gre, source = 47, 26
	for range 30 {
		sent := r.emit(prefix(0).Addr())
		got := ask(fib.Flow{Source: netip.AddrFrom4([4]byte(sent.Data[source:])), Destination: prefix(0).Addr(), Protocol: gre})
		if got.Port == nil || *got.Port != sent.Port || got.Prefix != prefix(0) || got.Group == 0 || got.Problem != "" {
			t.Fatalf("the packet left by %d; the answer is %+v", sent.Port, got)
		}
	}
	r.send(prefix(9).Addr())
	if got := ask(fib.Flow{Source: prefix(0).Addr(), Destination: prefix(9).Addr()}); got.Port != nil || got.DropReason != "no-route" {
		t.Errorf("with no route the answer is %+v", got)
	}
	r.contains(r.show(console.Console.ShowDrops), "no-route 1 60", "martian 0 0")
	r.contains(r.show(console.Console.ShowCounters), "20 31 1860 0 0")
}

func TestEventsAreFollowedWhateverTheLogLevel(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	r.contains(r.ofPeer(console.Console.LogLevel, "")+r.ofPeer(console.Console.LogLevel, "error"), "level warn up", "level error up")
	ctx, stop := context.WithCancel(t.Context())
	from, to := io.Pipe()
	go func() {
		to.CloseWithError(console.Console{API: r.addresses.API, Out: to}.ShowEvents(ctx, console.EventFilter{Follow: true}))
	}()
	lines := bufio.NewScanner(from)
	readUntil := func(want string) {
		for !strings.Contains(lines.Text(), want) {
			if !lines.Scan() {
				t.Fatalf("%q never came: %v", want, lines.Err())
			}
		}
	}
	readUntil("agent started")
	r.await("BGP to begin", func() bool { return r.system().Phase != agentapi.Starting })
	go func() {
		p, err := bgp.Dial(ctx, bgp.ClientConfig{Remote: netip.MustParseAddrPort(r.addresses.BGP), Local: netip.MustParseAddr("127.0.1.1"), ASN: 65001, RouterID: netip.MustParseAddr("10.9.9.9")})
		if err != nil {
			to.CloseWithError(err)
			return
		}
		<-p.Done()
	}()
	readUntil("up1: peer is up")
	stop()
	_, err := io.Copy(io.Discard, from)
	r.check(err)
}

func TestAReportHasNoSecret(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("asn: 65001", "asn: 65001, password: *key")
	r.edit("asn: 65002", "asn: 65002, group: g")
	r.edit("peers:", "# it was hunter1\npeer-groups:\n  - name: g\n    password: &key >-\n      hunter2\npeers:")
	var packed bytes.Buffer
	gaps, err := console.Console{API: r.start().addresses.API}.WriteReport(t.Context(), &packed)
	r.check(err)
	unpacked, err := gzip.NewReader(&packed)
	r.check(err)
	files := map[string]string{}
	for archive := tar.NewReader(unpacked); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		r.check(err)
		text, err := io.ReadAll(archive)
		r.check(err)
		files[strings.TrimPrefix(header.Name, "headgate-report/")] = string(text)
	}
	if all := fmt.Sprint(files); strings.Contains(all, "hunter") || gaps != nil {
		t.Errorf("the gaps are %v, and the file is:\n%s", gaps, files["agent.yaml"])
	}
	_, err = agent.ParseConfig("agent.yaml", []byte(files["agent.yaml"]))
	r.check(err)
	for name, want := range map[string]string{
		"agent.yaml": "password: REMOVED", "peers.jsonl": `"up2"`, "events.jsonl": "agent started", "metrics.txt": "headgate_peer_up", "goroutines.txt": "goroutine profile",
	} {
		r.contains(files[name], want)
	}
}
