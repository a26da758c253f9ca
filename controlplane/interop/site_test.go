//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

const bmv2Program = "simple_switch_grpc"

// site is a switch in a namespace of its own, with the agent as a user runs it.
type site struct {
	t           testing.TB
	in          *namespace.Namespace
	binary, dir string
	onBMv2      bool
	cpuPort     string
	wires       map[int]string
	agent       *namespace.Process
}

func newSite(t testing.TB, onBMv2 bool) *site {
	if _, err := exec.LookPath(bmv2Program); onBMv2 && err != nil {
		t.Skip(bmv2Program + " is not on PATH")
	}
	binary, err := builtBinary()
	must(t, err)
	return &site{t: t, in: newMachine(t), binary: binary, dir: t.TempDir(), onBMv2: onBMv2, cpuPort: "510", wires: map[int]string{}}
}

func newMachine(t testing.TB) *namespace.Namespace {
	n, err := namespace.New()
	must(t, err)
	t.Cleanup(n.Close)
	must(t, n.Tune(map[string]int{"ipv6/conf/default/accept_dad": 0}))
	return n
}

// cable joins a port, on the interface wireN, to an interface of another machine.
func (s *site) cable(port int, to *namespace.Namespace, name string) {
	s.wires[port] = fmt.Sprint("wire", port)
	must(s.t, namespace.Cable(namespace.End{In: s.in, Name: s.wires[port]}, namespace.End{In: to, Name: name}))
	must(s.t, s.in.Tune(silentWire(s.wires[port])))
}

func (s *site) write(name, text string) string {
	path := filepath.Join(s.dir, name)
	must(s.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// start runs a program until the test ends.
func (s *site) start(in *namespace.Namespace, program namespace.Program) *namespace.Process {
	program.Dir = s.dir
	p, err := in.Start(program)
	must(s.t, err)
	s.t.Cleanup(func() {
		if p.Kill(); s.t.Failed() {
			s.t.Log(p.Err())
		}
	})
	return p
}

// startSwitch starts the target on 127.0.0.1:9559, with the ports that have cables.
func (s *site) startSwitch() {
	args := []string{s.binary, "switch"}
	if s.onBMv2 {
		args = []string{bmv2Program, "--no-p4", "--device-id", "1", "--log-level", "off"}
	}
	for _, port := range slices.Sorted(maps.Keys(s.wires)) {
		args = append(args, "--interface", fmt.Sprint(port, "@", s.wires[port]))
	}
	if s.onBMv2 {
		args = append(args, "--", "--grpc-server-addr", "127.0.0.1:9559")
	}
	s.start(s.in, namespace.Program{Args: append(args, "--cpu-port", s.cpuPort), Sysfs: true})
}

func (s *site) startAgent() {
	s.agent = s.start(s.in, namespace.Program{Args: []string{s.binary, "agent", "--config", "agent.yaml"}, Sysfs: true})
	await(s.t, "the agent", "true", func() string { return fmt.Sprint(json.Valid([]byte(s.headgate("show peers --json")))) })
}

// headgate returns what a command prints, with single spaces.
func (s *site) headgate(command string) string {
	return strings.Join(strings.Fields(run(s.t, s.in, s.binary+" "+command)), " ")
}

// awaitOutput waits until a command prints all that is wanted.
func awaitOutput(t testing.TB, in *namespace.Namespace, command string, wants ...string) {
	t.Helper()
	await(t, command, fmt.Sprint(wants), func() string {
		got := run(t, in, command)
		if slices.ContainsFunc(wants, func(want string) bool { return !strings.Contains(strings.Join(strings.Fields(got), " "), want) }) {
			return got
		}
		return fmt.Sprint(wants)
	})
}

func (s *site) awaitShown(what string, wants ...string) {
	s.t.Helper()
	awaitOutput(s.t, s.in, s.binary+" show "+what, wants...)
}

// flows sends datagrams on many flows in turn, and counts them.
type flows struct {
	t              testing.TB
	sent, received atomic.Int64
	// inRow counts those that have arrived since the last one that was missing.
	inRow       atomic.Int64
	stop, close func()
}

const (
	flowCount = 32
	flowPause = 2 * time.Millisecond
)

func startFlows(t testing.TB, from, to *namespace.Namespace, address string) *flows {
	f, at := &flows{t: t}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address), 9001))
	var receiver *net.UDPConn
	must(t, to.Do(func() (err error) { receiver, err = net.ListenUDP("udp", at); return err }))
	senders := make([]*net.UDPConn, flowCount)
	for i := range senders {
		must(t, from.Do(func() (err error) { senders[i], err = net.ListenUDP("udp", nil); return err }))
		t.Cleanup(func() { senders[i].Close() })
	}
	var ended atomic.Bool
	var sending, receiving sync.WaitGroup
	sending.Go(func() {
		for i := 0; !ended.Load(); i++ {
			_, _ = senders[i%flowCount].WriteTo([]byte{byte(i % flowCount)}, at) // an error is a loss
			f.sent.Add(1)
			time.Sleep(flowPause)
		}
	})
	receiving.Go(func() {
		for buffer, last := make([]byte, 1), byte(0); ; last = buffer[0] {
			if _, err := receiver.Read(buffer); err != nil {
				return
			}
			f.received.Add(1)
			if f.inRow.Add(1); buffer[0] != (last+1)%flowCount {
				f.inRow.Store(0)
			}
		}
	})
	f.stop = func() { ended.Store(true); sending.Wait() }
	f.close = func() { f.stop(); receiver.Close(); receiving.Wait() }
	t.Cleanup(f.close)
	f.awaitAll()
	return f
}

// awaitAll waits until every flow arrives.
func (f *flows) awaitAll() {
	f.t.Helper()
	f.inRow.Store(0)
	await(f.t, "every flow", "true", func() string { return fmt.Sprint(f.inRow.Load() > 2*flowCount) })
}

// wantNoLoss ends the flows.
func (f *flows) wantNoLoss() {
	f.t.Helper()
	f.awaitAll()
	f.stop()
	await(f.t, "the datagrams", fmt.Sprint(f.sent.Load()), func() string { return fmt.Sprint(f.received.Load()) })
}
