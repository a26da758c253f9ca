package agent_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// bfdRig has two peers for prefixes 0 to 9, and plays the BFD of up1.
type bfdRig struct {
	*rig
	up1     *peer
	own     netip.Addr
	in, out net.Conn
	// next is what say sends.
	next layers.BFD
}

const microsecondsInAnHour = 3_600_000_000

func newBFDRig(t *testing.T) *bfdRig {
	r := &bfdRig{rig: newRig(t, 2, softswitch.Config{})}
	// All tests share the port, so each agent has an address of its own.
	r.own = netip.AddrFrom4([4]byte{127, 50 + rand.N[byte](50), rand.N[byte](255), 1 + rand.N[byte](250)})
	r.edit("bgp: 0", fmt.Sprintf("bgp: \"%s:0\"", r.own))
	r.edit("name: up1,", "name: up1, bfd: {interval: 50ms, multiplier: 4},")
	dial := func(from, to int) net.Conn {
		dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IP{127, 0, 1, 1}, Port: from}, Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { r.check(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)) })
		}}
		conn, err := dialer.Dial("udp4", netip.AddrPortFrom(r.own, uint16(to)).String())
		r.check(err)
		r.Cleanup(func() { conn.Close() })
		return conn
	}
	r.in, r.out = dial(3784, 0), dial(0, 3784)
	r.check(ipv4.NewConn(r.out).SetTTL(255))
	r.start()
	r.feed()
	r.next = layers.BFD{Version: 1, DetectMultiplier: 1, MyDiscriminator: 7, DesiredMinTxInterval: microsecondsInAnHour, RequiredMinRxInterval: 1000}
	r.next.YourDiscriminator = r.hear(func(layers.BFD) bool { return true }).MyDiscriminator
	r.say(layers.BFDStateInit)
	r.awaitBFD(bfd.Up)
	return r
}

func (r *bfdRig) feed() {
	r.up1 = r.connect(1).announce(0, prefixes(0, 10)).end()
	r.connect(2).announce(0, prefixes(0, 10)).end()
	r.settle(20)
}

func (r *bfdRig) say(state layers.BFDState) {
	r.Helper()
	r.next.State = state
	buffer := gopacket.NewSerializeBuffer()
	r.check(r.next.SerializeTo(buffer, gopacket.SerializeOptions{}))
	_, err := r.out.Write(buffer.Bytes())
	r.check(err)
}

func (r *bfdRig) hear(wanted func(layers.BFD) bool) (p layers.BFD) {
	r.Helper()
	r.check(r.in.SetReadDeadline(time.Now().Add(30 * time.Second)))
	for b := make([]byte, 100); ; {
		n, err := r.in.Read(b)
		r.check(err)
		r.check(p.DecodeFromBytes(b[:n], gopacket.NilDecodeFeedback))
		if wanted(p) {
			return p
		}
	}
}

func adminDown(p layers.BFD) bool { return p.State == layers.BFDStateAdminDown }

func (r *bfdRig) status() agentapi.Peer {
	r.Helper()
	p, err := gnmitree.One[agentapi.Peer](r.Context(), r.api, gnmitree.At(agentapi.PeersPath).Keyed("name", "up1"))
	r.check(err)
	return p
}

func (r *bfdRig) awaitBFD(want bfd.State) {
	r.Helper()
	r.await("BFD to be "+want.String(), func() bool { return r.status().BFD.State == want })
}

func (r *bfdRig) awaitPorts(want string) {
	r.Helper()
	r.await("the ports "+want, func() bool { return r.ports(0) == want })
}

func TestASilentPeerLosesItsRoutesWithNoGrace(t *testing.T) {
	r := newBFDRig(t)
	r.contains(r.show(console.Console.ShowPeers), "BFD up")
	r.contains(r.show(console.Console.ShowBFD), fmt.Sprintf("127.0.1.1 %s up", r.own), "50 ms 3600000 ms 0 peer up1")
	r.next.DesiredMinTxInterval = 50_000
	r.say(layers.BFDStateUp)
	r.awaitPorts("[2]")
	<-r.up1.Done()
	if n, ok := errors.AsType[*wire.Notification](r.up1.Err()); !ok || n.Code != wire.BFDDown {
		t.Errorf("the session ended with %v", r.up1.Err())
	}
	r.settle(10)
	r.contains(r.show(console.Console.ShowPeers), "BFD down", "control detection time expired")
	_, metrics := r.fetch("/metrics")
	r.contains(metrics, fmt.Sprintf(`headgate_bfd_failures_total{local="%s",neighbor="127.0.1.1"} 1`, r.own))

	// It comes back without BFD.
	r.connect(1).announce(0, prefixes(0, 10))
	r.awaitPorts("[1 2]")
}

func TestBFDEndsAGracefulRestartOnlyIfItIsIndependent(t *testing.T) {
	for name, c := range map[string]struct {
		bit, outlives bool
		paths         int
	}{"it shares the fate of BGP": {paths: 20}, "its C bit is set": {bit: true, paths: 10}, "it outlives BGP": {outlives: true, paths: 10}} {
		t.Run(name, func(t *testing.T) {
			r := newBFDRig(t)
			r.next.ControlPlaneIndependent, r.next.Poll = c.bit, true
			ping := func() {
				r.say(layers.BFDStateUp)
				r.hear(func(p layers.BFD) bool { return p.Final })
			}
			ping()
			r.up1.Abort()
			r.await("stale paths", func() bool { return r.status().Stale == 10 })
			for ended := time.Now(); c.outlives && time.Since(ended) < 500*time.Millisecond; {
				r.hear(func(layers.BFD) bool { return true })
				ping()
			}
			r.say(layers.BFDStateDown)
			r.awaitBFD(bfd.Down)
			// By the time that it is Up again, the failure has been dealt with.
			r.say(layers.BFDStateInit)
			r.awaitBFD(bfd.Up)
			r.settle(c.paths)
		})
	}
}

func TestBFDIsReconfiguredWithoutResettingBGP(t *testing.T) {
	r := newBFDRig(t)
	reload := func(old, with string) {
		r.edit(old, with)
		r.check(r.agent.Reload())
	}
	stop := r.flow(10)
	r.next.Final = true
	r.say(layers.BFDStateUp)
	reload("{interval: 50ms, multiplier: 4}", "true")
	r.hear(func(p layers.BFD) bool { return p.Poll && p.DesiredMinTxInterval == 300_000 && p.DetectMultiplier == 3 })
	reload("bfd: true", "bfd: false")
	r.hear(adminDown)
	r.contains(r.show(console.Console.ShowBFD), "no BFD session")
	reload("bfd: false", "bfd: {}")
	r.next.YourDiscriminator = r.hear(func(p layers.BFD) bool { return p.State == layers.BFDStateDown }).MyDiscriminator
	r.say(layers.BFDStateInit)
	r.awaitBFD(bfd.Up)
	r.say(layers.BFDStateAdminDown)
	r.awaitBFD(bfd.Down)
	stop()
	if p := r.status(); p.State != bgp.Established || p.Flaps != 0 || p.BFD.Failures != 0 {
		t.Errorf("the peer is %+v, with %+v", p, p.BFD)
	}
}

func TestARestartTellsBFDThatItIsNoFailure(t *testing.T) {
	r := newBFDRig(t)
	stop := r.flow(10)
	r.stop()
	r.hear(adminDown)
	r.start()
	r.feed()
	if first := r.hear(func(p layers.BFD) bool { return p.MyDiscriminator != r.next.YourDiscriminator }); !adminDown(first) {
		t.Errorf("the new run begins with %s", first.State)
	}
	stop()
}

func TestFaultsInBFDAndTTLSecurityAreNamed(t *testing.T) {
	for keys, want := range map[string]string{
		"bfd: fast":                  `peers[0].bfd: "fast" is not true, false, or timers`,
		"bfd: {interval: 50}":        "peers[0].bfd.interval: is 50s; it must be from 10ms to 10s",
		"bfd: {interval: 0}":         "peers[0].bfd.interval: is 0s",
		"bfd: {multiplier: 0}":       "peers[0].bfd.multiplier: must be from 1 to 255",
		"bfd: {multiplier: 256}":     "peers[0].bfd.multiplier",
		"bfd: {intervall: 50ms}":     `unknown key "intervall"`,
		"bfd: [50ms]":                "peers[0].bfd",
		"ttl-security: 255":          "a number of hops from 1 to 254",
		"bfd: true, ttl-security: 2": "is for a peer one hop away",
	} {
		_, err := agent.ParseConfig("agent.yaml", []byte("asn: 1\nrouter-id: 10.0.0.1\npeers:\n  - {address: 10.0.1.2, asn: 2, "+keys+"}\n"))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "agent.yaml:4") {
			t.Errorf("%s: %v, want %s", keys, err, want)
		}
	}
}
