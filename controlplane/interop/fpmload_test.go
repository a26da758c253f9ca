//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
)

// loaded is FRR over an agent. Its peers are in one machine, where peer N is 10.0.N.2, behind port N.
// The sessions take a cable of their own.
type loaded struct {
	*borrowed
	world, server *namespace.Namespace
	peers         []*bgp.Client
}

func newLoaded(tb testing.TB, onBMv2 bool, peers int) *loaded {
	const serverPort = 9
	l := &loaded{borrowed: &borrowed{site: newSite(tb, onBMv2)}, world: newMachine(tb), server: newMachine(tb)}
	must(tb, namespace.Cable(namespace.End{In: l.in, Name: "bgp"}, namespace.End{In: l.world, Name: "bgp"}))
	must(tb, l.in.AddAddresses("bgp", netip.MustParsePrefix("10.0.0.1/16")))
	l.cable(serverPort, l.server, "eth0")
	for _, command := range []string{"address add 10.9.0.2/24 dev eth0", "neighbour add 10.9.0.1 lladdr 02:00:00:00:01:09 dev eth0", "route add default via 10.9.0.1"} {
		change(tb, l.server, command)
	}
	ports, neighbors, frr := `{id: 9, mac: "02:00:00:00:01:09"}`, "", "fpm address 127.0.0.1\nrouter bgp 65100\n bgp bestpath as-path multipath-relax\n"
	for n := 1; n <= peers; n++ {
		l.cable(n, l.world, fmt.Sprint("eth", n))
		change(tb, l.world, fmt.Sprintf("link set eth%d address 02:00:00:00:02:0%[1]d", n))
		must(tb, l.world.AddAddresses("bgp", netip.MustParsePrefix(fmt.Sprintf("10.0.%d.2/16", n))))
		ports += fmt.Sprintf(`, {id: %d, mac: "02:00:00:00:01:0%[1]d", addresses: [10.0.%[1]d.1/24]}`, n)
		neighbors += fmt.Sprintf(`{address: 10.0.%d.2, mac: "02:00:00:00:02:0%[1]d"}, `, n)
		frr += fmt.Sprintf(" neighbor 10.0.%d.2 remote-as external\n neighbor 10.0.%[1]d.2 passive\n neighbor 10.0.%[1]d.2 timers 60 180\n", n)
	}
	l.write("agent.yaml", fmt.Sprintf("asn: 65100\nrouter-id: 10.255.0.1\nlisten: {bgp: off, fpm: 2620}\nbudget: {groups: 64}\nports: [%s]\nneighbors: [%s]\n", ports, neighbors))
	l.startSwitch()
	l.startAgent()
	l.frr = l.startFRR(l.in, frr)
	l.awaitShown("sources", "fpm 127.0.0.1")
	for n := 1; n <= peers; n++ {
		l.peers = append(l.peers, l.connect(byte(n)))
	}
	return l
}

func (l *loaded) connect(n byte) (peer *bgp.Client) {
	own := netip.AddrFrom4([4]byte{10, 0, n, 2})
	await(l.t, "a session", "<nil>", func() string {
		return fmt.Sprint(l.world.Do(func() (err error) {
			peer, err = bgp.Dial(l.t.Context(), bgp.ClientConfig{Remote: netip.MustParseAddrPort("10.0.0.1:179"), Local: own, ASN: 65000 + attr.ASN(n), RouterID: own})
			return err
		}))
	})
	l.t.Cleanup(peer.Abort)
	return peer
}

// announce keeps below 34 Gbit/s, where FRR 8.4 overflows.
func (l *loaded) announce(peer, from, to, gbps int) {
	set := attr.Set{NextHop: netip.AddrFrom4([4]byte{10, 0, byte(peer + 1), 2}), Path: attr.Sequence(attr.ASN(65001 + peer))}
	set.SetBandwidth(attr.Bandwidth(gbps) * attr.Gbps)
	var list []attr.NLRI
	for i := from; i < to; i++ {
		list = append(list, attr.NLRI{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + i>>16), byte(i >> 8), byte(i), 0}), 24)})
	}
	must(l.t, l.peers[peer].Announce(&set, list...))
	must(l.t, l.peers[peer].Flush())
}

// settle waits for so many routes, and a second in which zebra sends nothing.
func (l *loaded) settle(routes int) (s fib.Summary) {
	for last, deadline := "", time.Now().Add(10*time.Minute); time.Now().Before(deadline); time.Sleep(time.Second) {
		var shown struct {
			Summary   fib.Summary
			Resources []fib.Resource
		}
		must(l.t, json.Unmarshal([]byte(l.headgate("show resources --json")), &shown))
		heard := l.headgate("show sources --json")
		if heard == last && shown.Summary.Settled && shown.Summary.Routes >= routes {
			shown.Summary.Resources = shown.Resources
			return shown.Summary
		}
		last = heard
	}
	l.t.Fatal("it does not settle")
	return s
}

func stormThroughFRR(tb testing.TB, prefixes int, lasts time.Duration) {
	const peers, ticks = 8, 100
	l := newLoaded(tb, true, peers)
	random, script := rand.New(rand.NewPCG(1, 1)), [ticks][]func(){}
	for peer := range peers {
		l.announce(peer, 0, prefixes, 8)
		for i := range prefixes {
			a, b := random.IntN(ticks), random.IntN(ticks)
			script[min(a, b)] = append(script[min(a, b)], func() { l.announce(peer, i, i+1, 2+peer%4) })
			script[max(a, b)] = append(script[max(a, b)], func() { l.announce(peer, i, i+1, 4+4*(peer%2)) })
		}
	}
	l.settle(prefixes)
	// One flow for each prefix would need as many addresses, so the world takes them all as its own.
	change(tb, l.world, "route add local 20.0.0.0/8 dev lo")
	lost := l.spray(prefixes, func() {
		for _, changes := range script {
			for _, change := range changes {
				change()
			}
			time.Sleep(lasts / ticks)
		}
		l.settle(prefixes)
	})
	s := l.settle(prefixes)
	inKernel := len(regexp.MustCompile(`(?m)^id \d+ group`).FindAllString(run(tb, l.in, "ip nexthop"), -1))
	tb.Logf("%d groups were wanted at once, and FRR has left %d in the kernel; the switch held %d at most; %s", s.PeakWantedGroups, inKernel, s.Resources[0].Peak, lost)
	if s.PeakWantedGroups <= 64 || s.Resources[0].Peak > 64 || s.Degraded > 0 {
		tb.Errorf("%+v", s)
	}
}

// spray sends to every prefix in turn during an action, and requires all to arrive.
func (l *loaded) spray(prefixes int, action func()) string {
	var from, to *net.UDPConn
	must(l.t, l.server.Do(func() (err error) { from, err = net.ListenUDP("udp4", nil); return err }))
	must(l.t, l.world.Do(func() (err error) { to, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 9002}); return err }))
	must(l.t, to.SetReadBuffer(4<<20))
	f, ended := &flows{}, make(chan struct{})
	var sending, receiving sync.WaitGroup
	defer func() { from.Close(); to.Close(); receiving.Wait() }()
	receiving.Go(func() {
		for buffer := make([]byte, 1); ; f.received.Add(1) {
			if _, err := to.Read(buffer); err != nil {
				return
			}
		}
	})
	sending.Go(func() {
		for i := 0; ; i = (i + 7) % prefixes {
			select {
			case <-ended:
				return
			case <-time.After(flowPause):
				_, _ = from.WriteTo([]byte{0}, &net.UDPAddr{IP: net.IP{20, byte(i >> 8), byte(i), 1}, Port: 9002}) // an error is a loss
				f.sent.Add(1)
			}
		}
	})
	action()
	close(ended)
	sending.Wait()
	await(l.t, "the datagrams", fmt.Sprint(f.sent.Load()), func() string { return fmt.Sprint(f.received.Load()) })
	return fmt.Sprint("none of ", f.sent.Load(), " datagrams was lost")
}

func TestAStormThroughFRRStaysInTheBudget(t *testing.T) { stormThroughFRR(t, 500, 2*time.Second) }

func BenchmarkAStormThroughFRR(b *testing.B) {
	for b.Loop() {
		stormThroughFRR(b, 10_000, 10*time.Second)
	}
}

func BenchmarkAFullTableFromZebra(b *testing.B) {
	const prefixes = 1_000_000
	for b.Loop() {
		l := newLoaded(b, false, 1)
		l.announce(0, 0, prefixes, 8)
		// Asking for the summary of routes that are changing would cost the agent time.
		await(b, "the table", "true", func() string {
			time.Sleep(time.Second)
			return fmt.Sprint(strings.Contains(l.headgate("show sources"), fmt.Sprint(prefixes)))
		})
		l.settle(prefixes)
		ours, err := l.agent.Usage()
		must(b, err)
		zebra, err := l.frr.Processes()[0].Usage()
		must(b, err)
		counters, err := exec.CommandContext(b.Context(), "vtysh", "--vty_socket", l.dir+"/frr1", "-c", "show fpm counters").Output()
		must(b, err)
		b.Log(strings.Join(strings.Fields(string(counters)), " "))
		b.ReportMetric(ours.CPU.Seconds(), "agent-cpu-s")
		b.ReportMetric(zebra.CPU.Seconds(), "zebra-cpu-s")
		b.ReportMetric(float64(ours.PeakBytes)/1e6, "agent-MB")
		b.ReportMetric(float64(zebra.PeakBytes)/1e6, "zebra-MB")
	}
}

func TestTheTunerListensToZebraAndReadsItsCapture(t *testing.T) {
	t.Parallel()
	b := &borrowed{site: newSite(t, false)}
	b.cable(1, newMachine(t), "eth0")
	must(t, b.in.AddAddresses("wire1", netip.MustParsePrefix("10.0.1.1/24")))
	dump := b.start(b.in, namespace.Program{Args: strings.Fields("tcpdump -Z root -U --immediate-mode -i lo -w fpm.pcap port 2620")})
	awaitOutput(t, b.in, "ls "+b.dir, "fpm.pcap")
	var heard strings.Builder
	tuner := b.start(b.in, namespace.Program{Args: []string{b.binary, "budget", "tune", "--fpm", "127.0.0.1:2620", "--duration", "3s"}, Output: &heard})
	config := ""
	for i := range 20 {
		config += fmt.Sprintf("ip route 30.0.%d.0/24 10.0.1.2\nip route 30.0.%[1]d.0/24 10.0.1.%d\n", i, 3+i%5)
	}
	frr := b.startFRR(b.in, config, "staticd")
	awaitOutput(t, b.in, "ip route", "30.0.19.0/24")
	must(t, frr.Configure("fpm address 127.0.0.1\n"))
	<-tuner.Ended()
	dump.Kill()
	for _, got := range []string{heard.String(), b.headgate("budget tune " + b.dir + "/fpm.pcap")} {
		if !strings.Contains(got, "20 prefixes") || !strings.Contains(got, "groups: 5") {
			t.Error(got)
		}
	}
}
