package lab

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

// Each switch has these on the loopback of its own namespace.
const (
	targetAddress = "127.0.0.1:9559"
	apiAddress    = "127.0.0.1:9339"
)

const (
	ipcFlag = "--notifications-addr"
	// startTime bounds the wait for a program to listen.
	startTime = time.Minute
)

// agentProcess is one run of "headgate agent".
type agentProcess struct {
	*namespace.Process
	killed atomic.Bool
	// reloads gets the outcome of each SIGHUP.
	reloads chan error
}

func bmv2HasIPC() bool {
	help, _ := exec.Command(bmv2Program, "--help").CombinedOutput() // a real start will say what is wrong
	return bytes.Contains(help, []byte(ipcFlag))
}

func (b *bmv2) startTarget(ctx context.Context, id topology.NodeID, cpu fib.Port) (err error) {
	args := []string{bmv2Program, "--no-p4", "--device-id", "1", "--log-level", "off"}
	if b.hasIPC { // by default all switches would share one, in /tmp
		args = append(args, ipcFlag, fmt.Sprintf("ipc://%d.ipc", id))
	}
	ports := []fib.Port{b.Nodes[id].Access.Port}
	for _, link := range b.Nodes[id].Links {
		ports = append(ports, b.Links[link].Near(id).Port)
	}
	for _, edge := range b.Edge(id) {
		ports = append(ports, edge.Port)
	}
	for _, port := range ports {
		args = append(args, "-i", fmt.Sprintf("%d@%s", port, topology.Wire(port)))
	}
	args = append(args, "--", "--grpc-server-addr", targetAddress, "--cpu-port", fmt.Sprint(cpu))
	s := &b.switches[id]
	if s.target, err = b.network.Sites[id].Switch.Start(namespace.Program{Args: args, Dir: b.dir, Sysfs: true}); err != nil {
		return err
	}
	b.supervise(ctx, id, s.target, &s.halted)
	return b.awaitListener(ctx, id, targetAddress)
}

func (b *bmv2) awaitListener(ctx context.Context, id topology.NodeID, address string) error {
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	for ; ctx.Err() == nil; wait.For(ctx, 4*pollInterval) {
		if conn, err := b.network.Sites[id].Switch.Dial(ctx, address); err == nil {
			return conn.Close()
		}
	}
	return fmt.Errorf("waiting for a program to listen on %s: %w", address, ctx.Err())
}

func (b *bmv2) startAgent(ctx context.Context, id topology.NodeID) error {
	pipeline, cpu, err := b.writeTarget(id, fmt.Sprintf("{p4info: %s, device-config: %s}", p4infoFile, programFile))
	if err == nil {
		err = b.startTarget(ctx, id, cpu)
	}
	routes := "bgp: off, fpm: 2620"
	if err == nil && b.hasAgent(id) {
		var port int
		port, err = b.bgpPort(ctx, id)
		routes = fmt.Sprintf(`bgp: "[::]:%d"`, port)
	}
	if err != nil {
		return err
	}
	head := fmt.Sprintf("listen: {%s, api: %q, http: off}\ntarget: {address: %q, %s}\nstate-dir: state-%d\n", routes, apiAddress, targetAddress, pipeline, id)
	if err := b.createFile(id, head); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return err
	}
	b.switches[id].relay = listener.Addr().String()
	b.serve(ctx, listener, func(outer net.Conn) { relayAPI(ctx, outer, b.network.Sites[id].Switch) })
	return b.revive(ctx, id)
}

// serve takes connections until ctx ends. Each leads to an agent, and ends with it at the latest.
func (b *bmv2) serve(ctx context.Context, listener net.Listener, handle func(net.Conn)) {
	context.AfterFunc(ctx, func() { listener.Close() })
	b.servers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			b.servers.Go(func() {
				defer conn.Close()
				handle(conn)
			})
		}
	})
}

// relayAPI brings an agent's API to this machine's loopback. Either end may hang up as it likes.
func relayAPI(ctx context.Context, outer net.Conn, to *namespace.Namespace) {
	inner, err := to.Dial(ctx, apiAddress)
	if err != nil {
		return
	}
	var asking sync.WaitGroup
	defer asking.Wait()
	defer outer.Close()
	asking.Go(func() {
		defer inner.Close()
		_, _ = io.Copy(inner, outer)
	})
	_, _ = io.Copy(outer, inner)
}

func (b *bmv2) revive(ctx context.Context, id topology.NodeID) (err error) {
	a, level := &agentProcess{reloads: make(chan error, 1)}, "info"
	if b.Logger != nil && b.Logger.Enabled(ctx, slog.LevelDebug) {
		level = "debug"
	}
	a.Process, err = b.network.Sites[id].Switch.Start(namespace.Program{
		Args: []string{b.Program, "agent", "--config", b.nodes[id].path, "--log-format", "json", "--log-level", level}, Output: b.output(id, a.reloads),
	})
	if err != nil {
		return err
	}
	b.switches[id].agent.Store(a)
	b.supervise(ctx, id, a.Process, &a.killed)
	if err := b.awaitListener(ctx, id, apiAddress); err != nil {
		return err
	}
	return b.nodes[id].connect(ctx, b.switches[id].relay)
}

func (b *bmv2) kill(id topology.NodeID) {
	a := b.switches[id].agent.Load()
	a.killed.Store(true)
	a.Kill()
}

// halt ends the target first, so that nothing of the agent's end gets out. FRR and BIRD are told to do without the switch.
func (b *bmv2) halt(ctx context.Context, id topology.NodeID) error {
	s := &b.switches[id]
	if s.halted.Store(true); s.target != nil {
		s.target.Kill()
		b.kill(id)
	}
	if s.router != nil {
		s.router.Stop()
	}
	for _, link := range b.Nodes[id].Links {
		far := b.Links[link].Far(id).Node
		if router := b.switches[far].router; router != nil && !b.halted(far) {
			if _, err := router.Ask(ctx, b.files.ShutCommands(far, link)...); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *bmv2) reload(ctx context.Context, id topology.NodeID) error {
	a := b.switches[id].agent.Load()
	if err := a.Hangup(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	select {
	case err := <-a.reloads:
		return err
	case <-ctx.Done():
		return fmt.Errorf("waiting for the agent to reload: %w", ctx.Err())
	}
}

// logLines hands what a program prints to the lab's logger, and picks out how a reload went.
type logLines struct {
	log     *slog.Logger
	reloads chan<- error

	mu      sync.Mutex
	partial []byte
}

func (b *bmv2) output(id topology.NodeID, reloads chan<- error) io.Writer {
	return &logLines{log: cmp.Or(b.logger(id), slog.New(slog.DiscardHandler)), reloads: reloads}
}

func (l *logLines) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.partial = append(l.partial, text...)
	for {
		line, rest, whole := bytes.Cut(l.partial, []byte("\n"))
		if !whole {
			return len(text), nil
		}
		l.take(line)
		l.partial = rest
	}
}

func (l *logLines) take(line []byte) {
	var record struct {
		Level      slog.Level
		Msg, Error string
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(line, &record) != nil || json.Unmarshal(line, &fields) != nil {
		l.log.Debug("output", "line", string(line))
		return
	}
	var attrs []slog.Attr
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if value := string(fields[key]); key != slog.TimeKey && key != slog.LevelKey && key != slog.MessageKey {
			_ = json.Unmarshal(fields[key], &value) // what is no string stays as it is
			attrs = append(attrs, slog.String(key, value))
		}
	}
	l.log.LogAttrs(context.Background(), record.Level, record.Msg, attrs...)
	var outcome error
	if record.Level == slog.LevelError {
		outcome = fmt.Errorf("%s: %s", record.Msg, record.Error)
	}
	if strings.HasPrefix(record.Msg, "reload") {
		select {
		case l.reloads <- outcome:
		default:
		}
	}
}
