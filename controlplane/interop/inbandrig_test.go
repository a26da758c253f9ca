//go:build interop && linux

package interop

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// inBand is an agent with host interfaces, on the embedded switch. Port N is on
// the veth wireN, which leads to eth0 of a namespace of its own.
type inBand struct {
	*hub
	config string
	agent  *agent.Agent
	far    map[int]*namespace.Namespace
}

const ownSandbox = "HEADGATE_INTEROP_OWN_SANDBOX"

// elsewhere runs the test again in a sandbox of its own, beside the others, and
// reports whether it did. One network namespace takes one agent with host interfaces.
func elsewhere(t *testing.T) bool {
	if os.Getenv(ownSandbox) != "" {
		return false
	}
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.v", "-test.run", "^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), ownSandbox+"=1")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
		t.Errorf("%v:\n%s", err, out)
	}
	return true
}

// silentWire keeps the kernel from answering on a switch's wire. Its answer to ARP would race with the
// agent's, and a neighbour that took it would send past the switch.
func silentWire(name string) map[string]int {
	return map[string]int{"ipv6/conf/" + name + "/disable_ipv6": 1, "ipv4/conf/" + name + "/arp_ignore": 1}
}

// newInBand takes the agent's file without its first keys. It does not start the agent.
func newInBand(t *testing.T, config string) *inBand {
	const ports = 2
	b := &inBand{hub: &hub{t: t, dir: t.TempDir()}, far: map[int]*namespace.Namespace{}}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	b.embedded, err = softswitch.New(softswitch.Config{})
	must(t, err)
	t.Cleanup(b.background(func() error { return b.embedded.Serve(listener) }, b.embedded.Close))
	wires, err := namespace.New()
	must(t, err)
	t.Cleanup(wires.Close)
	for n := 1; n <= ports; n++ {
		far, err := namespace.New()
		must(t, err)
		t.Cleanup(far.Close)
		b.far[n] = far
		name := fmt.Sprint("wire", n)
		must(t, far.Tune(map[string]int{"ipv6/conf/default/accept_dad": 0}))
		must(t, namespace.Cable(namespace.End{In: wires, Name: name}, namespace.End{In: far, Name: "eth0"}))
		link, err := wires.LinkByName(name)
		must(t, err)
		must(t, wires.LinkSetNsPid(link, os.Getpid()))
		t.Cleanup(func() { ip(t, "link delete %s", name) })
		for setting, value := range silentWire(name) {
			must(t, os.WriteFile("/proc/sys/net/"+setting, fmt.Append(nil, value), 0))
		}
		ip(t, "link set %s up", name)
		must(t, b.embedded.Attach(fib.Port(n), name))
	}
	b.config = fmt.Sprintf("asn: 65100\nrouter-id: 10.255.0.1\nstate-dir: state\nlisten: {bgp: \"[::]:179\", api: 0, http: off}\ntarget: {address: %q}\n%s", listener.Addr(), config)
	return b
}

func (b *inBand) path() string { return filepath.Join(b.dir, "agent.yaml") }

func (b *inBand) start() {
	t := b.t
	must(t, os.WriteFile(b.path(), []byte(b.config), 0o600))
	config, err := agent.LoadConfig(b.path())
	must(t, err)
	a, err := agent.New(config, agent.Options{Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	b.agent, b.stop = a, b.background(func() error { return a.Run(ctx) }, cancel)
	t.Cleanup(b.stop)
	api, err := agentapi.Dial(ctx, a.Addresses().API, nil)
	must(t, err)
	t.Cleanup(func() { api.Close() })
	b.api = api
	await(t, "the switch", "true", func() string { return fmt.Sprint(a.Summary().Settled) })
}

func (b *inBand) reload(old, with string) error {
	must(b.t, os.WriteFile(b.path(), []byte(strings.Replace(b.config, old, with, 1)), 0o600))
	return b.agent.Reload()
}

// host gives the far end of port N the addresses 10.0.N.2 and fd00:N::2, and default routes.
func (b *inBand) host(n int) *namespace.Namespace {
	for _, format := range []string{"10.0.%d.2/24", "fd00:%d::2/64"} {
		own := netip.MustParsePrefix(fmt.Sprintf(format, n))
		must(b.t, b.far[n].AddAddresses("eth0", own))
		must(b.t, b.far[n].RouteReplace(&netlink.Route{Gw: own.Addr().Prev().AsSlice()}))
	}
	return b.far[n]
}

// neighbor returns the MAC that the agent has for an address.
func (b *inBand) neighbor(address string) string {
	found, err := gnmitree.All[agentapi.Neighbor](b.t.Context(), b.api, gnmitree.At(agentapi.NeighborsPath).Keyed("address", address))
	must(b.t, err)
	if len(found) == 0 {
		return "none"
	}
	return found[0].MAC.String()
}

func (b *inBand) sessions() string {
	var states []string
	for _, p := range b.peers() {
		if p.State != bgp.Established {
			p.State = "down"
		}
		states = append(states, fmt.Sprintf("%s/%d", p.State, p.Flaps))
	}
	return strings.Join(states, " ")
}

// run returns all that a program printed in a namespace.
func run(t testing.TB, in *namespace.Namespace, command string) string {
	t.Helper()
	var out strings.Builder
	p, err := in.Start(namespace.Program{Args: strings.Fields(command), Output: &out})
	must(t, err)
	<-p.Ended()
	return out.String()
}

// change runs "ip", which prints nothing unless it fails.
func change(t testing.TB, in *namespace.Namespace, arguments string) {
	t.Helper()
	if complaint := run(t, in, "ip "+arguments); complaint != "" {
		t.Fatalf("ip %s: %s", arguments, complaint)
	}
}

func wantOutput(t testing.TB, in *namespace.Namespace, command, want string) {
	t.Helper()
	if got := run(t, in, command); !strings.Contains(got, want) {
		t.Errorf("%s printed no %q:\n%s", command, want, got)
	}
}

// stream sends a datagram every few milliseconds, until a call of the function
// that it returns, which fails the test unless all arrive.
func stream(t *testing.T, from, to *namespace.Namespace, address string) (finish func()) {
	var sender, receiver *net.UDPConn
	at := net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address), 9000))
	must(t, to.Do(func() (err error) { receiver, err = net.ListenUDP("udp", at); return err }))
	must(t, from.Do(func() (err error) { sender, err = net.DialUDP("udp", nil, at); return err }))
	ctx, stop := context.WithCancel(t.Context())
	var tasks sync.WaitGroup
	total := make(chan int, 1)
	tasks.Go(func() {
		defer sender.Close()
		sent := 0
		for ; sent == 0 || ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
			_, _ = sender.Write([]byte("x")) // an error is a loss
			sent++
		}
		total <- sent
	})
	arrivals := make(chan struct{}, 1<<16)
	tasks.Go(func() {
		for buffer := make([]byte, 16); ; arrivals <- struct{}{} {
			if _, err := receiver.Read(buffer); err != nil {
				return
			}
		}
	})
	t.Cleanup(func() { receiver.Close(); tasks.Wait() })
	return func() {
		t.Helper()
		stop()
		await(t, "the datagrams for "+address, fmt.Sprint(<-total), func() string { return fmt.Sprint(len(arrivals)) })
	}
}
