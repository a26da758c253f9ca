package testbed

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/bmv2"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	modelProgram, driverProgram = "tofino-model", "bf_switchd"
	driverAddress               = "127.0.0.1:9559"
	// isolated is set in the process that has a network namespace of its own.
	isolated = "HEADGATE_TOFINO_ISOLATED"
	// A packet-out to echoPort marks the end of an exchange.
	echoPort = MarkerPort + 1
	// shortestFrame is Ethernet's, less the check sequence.
	shortestFrame = 60
)

// Main runs the tests of a package that may use Tofino's model. The model and its driver listen
// on fixed ports of every address, so those tests run again in a network namespace of their own.
func Main(m *testing.M) int {
	if !OnTofino || whyNoModel() != nil {
		return m.Run()
	}
	if os.Getenv(isolated) == "" {
		again := exec.Command("/proc/self/exe", os.Args[1:]...)
		again.Env, again.Stdout, again.Stderr = append(os.Environ(), isolated+"=1"), os.Stdout, os.Stderr
		again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		return report(again.Run())
	}
	err := chip.prepare()
	if err == nil && m.Run() != 0 {
		err = errors.New("tests on Tofino's model failed")
	}
	chip.Stop()
	return report(errors.Join(err, os.RemoveAll(chip.dir)))
}

func report(err error) (exitCode int) {
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, err)
	return 1
}

func whyNoModel() error {
	_, model := exec.LookPath(modelProgram)
	_, driver := exec.LookPath(driverProgram)
	if os.Geteuid() != 0 {
		return errors.New("it needs root")
	}
	return cmp.Or(model, driver)
}

// chip serves one test at a time, since it takes 4 GB and starts slowly. Setting a pipeline empties it.
var chip tofinoModel

type tofinoModel struct {
	dir     string
	wires   *wires
	inUse   sync.Mutex
	current atomic.Pointer[tofino]

	mu        sync.Mutex
	processes []*exec.Cmd
}

func (m *tofinoModel) prepare() (err error) {
	ports := []fib.Port{1, 2, 3, 4, 5, 6, 7, 8, UnroutedPort, MarkerPort, echoPort, tofinoCPUPort}
	var wiring []string
	for _, port := range ports {
		wiring = append(wiring, fmt.Sprintf(`{"device_port":%d,"if":%q}`, port, switchEnd(port)))
	}
	if m.dir, err = os.MkdirTemp("", "tofino"); err != nil {
		return err
	}
	if _, err := bringUp("lo"); err != nil {
		return err
	}
	if m.wires, err = layWires(ports); err != nil {
		return err
	}
	go m.receive()
	return errors.Join(
		os.WriteFile(filepath.Join(m.dir, "ports.json"), []byte(`{"PortToIf":[`+strings.Join(wiring, ",")+`]}`), 0o600),
		os.WriteFile(filepath.Join(m.dir, "switchd.conf"), []byte(`{"chip_list":[{"chip_family":"Tofino","instance":0,"id":"asic-0"}],`+
			`"p4_devices":[{"device-id":0,"p4_programs":[]}]}`), 0o600),
	)
}

func (m *tofinoModel) receive() {
	for {
		frame, err := m.wires.receive()
		if err != nil {
			panic(err)
		}
		if t := m.current.Load(); t != nil && frame.Port == echoPort {
			t.echoes <- struct{}{}
		} else if t != nil {
			t.add(frame)
		}
	}
}

func (m *tofinoModel) running() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.processes != nil
}

func (m *tofinoModel) start() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	driver, err := exec.LookPath(driverProgram)
	if err == nil {
		driver, err = filepath.EvalSymlinks(driver)
	}
	if err != nil {
		return err
	}
	for _, args := range [][]string{
		{modelProgram, "--chip-type", "2", "--no-cli", "--logs-disable", "-f", "ports.json"},
		{
			driverProgram, "--install-dir", filepath.Dir(filepath.Dir(driver)), "--conf-file", "switchd.conf", "--skip-p4",
			"--background", "--server-listen-local-only", "--p4rt-server", driverAddress,
		},
	} {
		log, err := os.Create(filepath.Join(m.dir, args[0]+".out"))
		if err != nil {
			return err
		}
		process := exec.Command(args[0], args[1:]...)
		process.Dir, process.Stdout, process.Stderr, process.SysProcAttr = m.dir, log, log, bmv2.DiesWithParent()
		if err := errors.Join(process.Start(), log.Close()); err != nil {
			return err
		}
		m.processes = append(m.processes, process)
	}
	return nil
}

func (m *tofinoModel) Stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, process := range m.processes {
		_ = process.Process.Kill()
		_ = process.Wait()
	}
	m.processes = nil
}

// tofino is one test's turn with the model.
type tofino struct {
	outbox
	*tofinoModel
	client     *Client
	echoes     chan struct{}
	exchanging sync.Mutex
}

func startTofino(tb testing.TB) Target {
	tb.Helper()
	if err := whyNoModel(); err != nil {
		tb.Skipf("SKIPPED: no model of Tofino (see docs/reference/pipeline.md): %v", err)
	}
	if chip.wires == nil {
		tb.Fatal("the package's TestMain has to call testbed.Main")
	}
	chip.inUse.Lock()
	t := &tofino{outbox: outbox{tb: tb}, tofinoModel: &chip, echoes: make(chan struct{}, 16)}
	chip.current.Store(t)
	tb.Cleanup(t.finish)
	if chip.running() {
		t.client = DialLike(tb, driverAddress, fib.Tofino)
	} else {
		t.Restart()
	}
	return t
}

func (t *tofino) finish() {
	defer t.inUse.Unlock()
	t.current.Store(nil)
	if !t.tb.Failed() {
		return
	}
	for _, program := range []string{modelProgram, driverProgram} {
		log, err := os.ReadFile(filepath.Join(t.dir, program+".out"))
		t.tb.Logf("the output of %s ends (%v):\n%s", program, err, bytes.ReplaceAll(log[max(0, len(log)-1000):], []byte("\b"), nil))
	}
}

func (t *tofino) Address() string { return driverAddress }

func (t *tofino) Restart() {
	t.tb.Helper()
	t.Stop()
	if err := t.start(); err != nil {
		t.tb.Fatal(err)
	}
	if !WaitFor(t.tb, driverProgram+" to start", func() bool { return listens(driverAddress) }) {
		t.tb.FailNow()
	}
	t.client = DialLike(t.tb, driverAddress, fib.Tofino)
}

// Send pads a short frame, as the sender's MAC would.
func (t *tofino) Send(f Frame) {
	f.Data = append(slices.Clip(f.Data), make([]byte, max(0, shortestFrame-len(f.Data)))...)
	if err := t.wires.send(f); err != nil {
		t.tb.Error(err)
	}
}

// Exchange relies on the model's one thread and its queues, which keep their order:
// once every frame is counted in, a packet-out leaves after all of them.
func (t *tofino) Exchange(frames ...Frame) []Frame {
	t.exchanging.Lock()
	defer t.exchanging.Unlock()
	for burst := range slices.Chunk(frames, 200) {
		before, err := t.arrived(burst)
		if err != nil {
			return t.takeAll() // it is stopped, or has no pipeline
		}
		for _, f := range burst {
			t.Send(f)
		}
		WaitFor(t.tb, "the model to take the frames in", func() bool {
			now, err := t.arrived(burst)
			return err == nil && now-before == int64(len(burst))
		})
		t.Send(Frame{Port: tofinoCPUPort, Data: append([]byte{0, byte(echoPort)}, make([]byte, shortestFrame)...)})
		select {
		case <-t.echoes:
		case <-time.After(patience):
			t.tb.Error("a packet-out never left the model")
		}
	}
	return t.takeAll()
}

// arrived is how many frames have come by the ports of these.
func (t *tofino) arrived(frames []Frame) (count int64, err error) {
	var counters []*p4rt.Entity
	seen := map[fib.Port]bool{}
	for _, f := range frames {
		if !seen[f.Port] {
			seen[f.Port], counters = true, append(counters, t.client.Counter("ingress_port_counter", int(f.Port)))
		}
	}
	chunks, err := t.client.ReadChunks(counters...)
	for _, e := range slices.Concat(chunks...) {
		count += e.GetCounterEntry().GetData().GetPacketCount()
	}
	return count, err
}

func listens(address string) bool {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	return err == nil && conn.Close() == nil
}
