package agent_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// rig is an agent on the embedded switch. Peer upN has the neighbour 10.0.N.2
// on port N, and packets come in on serverPort.
type rig struct {
	*testing.T
	target  *testbed.Embedded
	path    string
	config  string
	options agent.Options
	tls     *tls.Config // for the API

	agent     *agent.Agent
	addresses agent.Addresses
	api       *agentapi.Client
	stop      func()
}

const serverPort = 20

func newRig(t *testing.T, peers int, chip softswitch.Config) *rig {
	t.Helper()
	t.Parallel()
	if probe, err := net.Listen("tcp", "127.0.1.1:0"); err != nil {
		t.Skipf("SKIPPED: the peers need the loopback addresses 127.0.1.x: %v", err)
	} else {
		probe.Close()
	}
	chip.StepwiseGroups = true
	r := &rig{T: t, target: testbed.StartEmbedded(t, chip), path: filepath.Join(t.TempDir(), "agent.yaml")}
	var ports, neighbors, sessions string
	for n := 1; n <= peers; n++ {
		ports += fmt.Sprintf("  - {id: %d, mac: \"02:00:00:00:01:0%[1]d\", addresses: [10.0.%[1]d.1/24]}\n", n)
		neighbors += neighborLine(n)
		sessions += fmt.Sprintf("  - {name: up%d, address: 127.0.1.%[1]d, asn: 6500%[1]d, passive: true}\n", n)
	}
	r.config = fmt.Sprintf(`name: du1
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: 0, api: 0, http: 0}
target: {address: %q}
budget: {groups: 64, members: 1024, quiet: 20ms}
ports:
  - {id: %d, mac: "02:00:00:00:01:ff"}
%sneighbors:
%speers:
%s`, r.target.Address(), serverPort, ports, neighbors, sessions)
	r.edit("", "")
	return r
}

func neighborLine(n int) string {
	return fmt.Sprintf("  - {address: 10.0.%d.2, mac: \"02:00:00:00:02:0%[1]d\"}\n", n)
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// edit changes the configuration file.
func (r *rig) edit(old, with string) {
	r.Helper()
	if !strings.Contains(r.config, old) {
		r.Fatalf("the configuration has no %q", old)
	}
	r.config = strings.Replace(r.config, old, with, 1)
	r.check(os.WriteFile(r.path, []byte(r.config), 0o600))
}

func (r *rig) start() *rig {
	r.Helper()
	config, err := agent.LoadConfig(r.path)
	r.check(err)
	r.options.Logger = slog.New(slog.NewTextHandler(r.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	r.agent, err = agent.New(config, r.options)
	r.check(err)
	ctx, cancel := context.WithCancel(context.Background())
	done, running := make(chan error, 1), r.agent
	go func() { done <- running.Run(ctx) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.Error(err)
		}
	})
	r.Cleanup(r.stop)
	r.attach(r.agent.Addresses())
	return r
}

func (r *rig) attach(addresses agent.Addresses) {
	r.Helper()
	api, err := agentapi.Dial(r.Context(), addresses.API, r.tls)
	r.check(err)
	r.Cleanup(func() { api.Close() })
	r.addresses, r.api = addresses, api
}

func (r *rig) await(what string, condition func() bool) {
	r.Helper()
	if !testbed.WaitFor(r, what, condition) {
		r.Fatalf("the agent says:\n%s\n%s", r.show(console.Console.ShowResources), r.show(console.Console.ShowRoutes))
	}
}

func get[T any](r *rig, path string) T {
	r.Helper()
	value, err := gnmitree.One[T](r.Context(), r.api, gnmitree.At(path))
	r.check(err)
	return value
}

func (r *rig) summary() agentapi.Summary { return get[agentapi.Summary](r, agentapi.SummaryPath) }
func (r *rig) system() agentapi.System   { return get[agentapi.System](r, agentapi.SystemPath) }
func (r *rig) usage() softswitch.Usage   { return r.target.Switch().Usage() }

// settle waits until BGP holds so many paths and the switch is up to date.
func (r *rig) settle(paths int) {
	r.Helper()
	r.await(fmt.Sprintf("%d paths to settle", paths), func() bool { return r.summary().RIB.Paths == paths && r.summary().Settled })
}

func (r *rig) show(view func(console.Console, context.Context) error) string {
	r.Helper()
	var out strings.Builder
	r.check(view(console.Console{API: r.addresses.API, TLS: r.tls, Out: &out}, r.Context()))
	return out.String()
}

func (r *rig) setBudget(change console.BudgetChange) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return c.SetBudget(ctx, change) })
}

func (r *rig) showPrefix(i int) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return c.ShowPrefix(ctx, prefix(i)) })
}

// contains ignores how columns are padded.
func (r *rig) contains(text string, wants ...string) {
	r.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			r.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

func prefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{100, byte(i >> 8), byte(i), 0}), 24)
}

// prefixes lists those from the first number up to, and without, the second.
func prefixes(from, to int) (list []attr.NLRI) {
	for i := from; i < to; i++ {
		list = append(list, attr.NLRI{Prefix: prefix(i)})
	}
	return list
}

// peer is a router that the agent has a session with.
type peer struct {
	*bgp.Client
	rig *rig
	n   int

	mu     sync.Mutex
	routes map[netip.Prefix]attr.Set
}

func (r *rig) connect(n int) *peer {
	r.Helper()
	p := &peer{rig: r, n: n, routes: map[netip.Prefix]attr.Set{}}
	var err error
	p.Client, err = bgp.Dial(r.Context(), bgp.ClientConfig{
		Remote: netip.MustParseAddrPort(r.addresses.BGP), Local: netip.AddrFrom4([4]byte{127, 0, 1, byte(n)}),
		ASN: attr.ASN(65000 + n), RouterID: netip.AddrFrom4([4]byte{10, 255, 1, byte(n)}), RestartTime: time.Minute,
		OnUpdate: func(u *bgp.Update) {
			p.mu.Lock()
			defer p.mu.Unlock()
			for _, w := range u.Withdrawn {
				delete(p.routes, w.Prefix)
			}
			for _, a := range u.Announced {
				for _, n := range a.NLRI {
					p.routes[n.Prefix] = a.Set
				}
			}
		},
	})
	r.check(err)
	r.Cleanup(p.Abort)
	return p
}

// announce sends routes through the peer's neighbour, with a link bandwidth unless that is 0.
func (p *peer) announce(gbps int, list []attr.NLRI, path ...attr.ASN) *peer {
	p.rig.Helper()
	set := attr.Set{NextHop: netip.AddrFrom4([4]byte{10, 0, byte(p.n), 2}), Path: attr.Sequence(path...).Prepend(attr.ASN(65000+p.n), 1)}
	if gbps > 0 {
		set.SetBandwidth(attr.Bandwidth(gbps) * attr.Gbps)
	}
	p.rig.check(p.Announce(&set, list...))
	return p
}

func (p *peer) end() *peer {
	p.rig.Helper()
	p.rig.check(p.EndOfRIB())
	return p
}

// heard lists the prefixes that the agent advertises to the peer.
func (p *peer) heard() (list []netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for prefix := range p.routes {
		list = append(list, prefix)
	}
	slices.SortFunc(list, netip.Prefix.Compare)
	return list
}

// send puts a packet of a new flow into the switch. The port is 0 where it is lost.
func (r *rig) send(to netip.Addr) (port fib.Port, mac fib.MAC) {
	if out := r.emit(to); out != nil {
		return out.Port, fib.MAC(out.Data)
	}
	return 0, fib.MAC{}
}

func (r *rig) emit(to netip.Addr) *softswitch.Frame {
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 9, 9}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 0xff}, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 9, Protocol: layers.IPProtocolGRE, DstIP: to.AsSlice(), SrcIP: net.IP{11, byte(rand.Int()), byte(rand.Int()), byte(rand.Int())}},
	)
	if err != nil {
		r.Error(err)
	}
	if out := r.target.Switch().Inject(serverPort, buffer.Bytes()); len(out) == 1 {
		return &out[0]
	}
	return nil
}

func (r *rig) forwards(p netip.Prefix) bool {
	port, _ := r.send(p.Addr().Next())
	return port != 0
}

// ports lists where the traffic of a prefix leaves, with 0 for being lost.
func (r *rig) ports(i int) string {
	var used []fib.Port
	for range 300 {
		port, _ := r.send(prefix(i).Addr().Next())
		used = append(used, port)
	}
	slices.Sort(used)
	return fmt.Sprint(slices.Compact(used))
}

// flow sends packets to the first count prefixes until the returned function is
// called, which fails the test if one was lost.
func (r *rig) flow(count int) (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var sending sync.WaitGroup
	sent, lost := 0, 0
	sending.Go(func() {
		for last := false; !last; time.Sleep(time.Millisecond) {
			last = ctx.Err() != nil
			for range 4 {
				if sent++; !r.forwards(prefix(sent % count)) {
					lost++
				}
			}
		}
	})
	r.Cleanup(sending.Wait)
	return func() {
		r.Helper()
		cancel()
		if sending.Wait(); lost > 0 {
			r.Errorf("%d of %d packets were lost", lost, sent)
		}
	}
}
