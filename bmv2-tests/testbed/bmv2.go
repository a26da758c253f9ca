package testbed

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	bmv2Program = "simple_switch_grpc"
	bmv2Missing = bmv2Program + ` is not on PATH, and the build tag bmv2 asks for it.
Install the p4lang-bmv2 package, or run inside the p4lang/behavioral-model image;
https://github.com/p4lang/behavioral-model has both. "make test" runs the same
packet tests on the embedded switch, and needs nothing.`

	packetStream = "/p4.bm.DataplaneInterface/PacketStream"
	// window is how many frames are in bmv2 at once. Each port queues 64 and drops the rest.
	window = 48
)

type bmv2 struct {
	outbox
	address, packetAddress string

	mu      sync.Mutex
	process *exec.Cmd // nil when stopped
	log     bytes.Buffer
	conn    *grpc.ClientConn
	stream  grpc.ClientStream
	ended   chan error // how the stream ended
}

// StartBMv2 starts simple_switch_grpc, whatever the build tags. It fails the test if there is none.
func StartBMv2(tb testing.TB) Target {
	tb.Helper()
	if _, err := exec.LookPath(bmv2Program); err != nil {
		tb.Fatal(bmv2Missing)
	}
	first, second := listen(tb, "127.0.0.1:0"), listen(tb, "127.0.0.1:0")
	b := &bmv2{outbox: outbox{tb: tb}, address: first.Addr().String(), packetAddress: second.Addr().String()}
	if err := errors.Join(first.Close(), second.Close()); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if b.Stop(); tb.Failed() {
			log := b.log.Bytes()
			tb.Logf("the output of %s ends:\n%s", bmv2Program, log[max(0, len(log)-2000):])
		}
	})
	b.Restart()
	return b
}

func (b *bmv2) Address() string { return b.address }

func (b *bmv2) Restart() {
	b.tb.Helper()
	b.Stop()
	b.mu.Lock()
	defer b.mu.Unlock()
	conn, err := grpc.NewClient(b.packetAddress, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		b.tb.Fatal(err)
	}
	process := exec.Command(bmv2Program, "--no-p4", "--device-id", strconv.Itoa(DeviceID), "--",
		"--grpc-server-addr", b.address, "--dp-grpc-server-addr", b.packetAddress, "--cpu-port", "510")
	process.Dir, process.Stdout, process.Stderr, process.SysProcAttr = b.tb.TempDir(), &b.log, &b.log, diesWithTest()
	if err := process.Start(); err != nil {
		b.tb.Fatal(errors.Join(err, conn.Close()))
	}
	b.process, b.conn, b.stream, b.ended = process, conn, nil, nil
	if !WaitFor(b.tb, bmv2Program+" to start", func() bool { return listens(b.address) }) {
		b.tb.FailNow()
	}
}

// portsAreUp opens the stream if need be. bmv2 refuses one until shortly after its first pipeline is set.
func (b *bmv2) portsAreUp() bool {
	if b.process == nil || b.stream != nil {
		return b.process != nil
	}
	if !b.hasPipeline() {
		return false
	}
	accepts := func() bool { return b.openStream() == nil && b.closeStream() == nil }
	return WaitFor(b.tb, "the ports of "+bmv2Program, accepts) && b.check(b.openStream())
}

func (b *bmv2) hasPipeline() bool {
	conn, err := grpc.NewClient(b.address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if !b.check(err) {
		return false
	}
	defer conn.Close()
	reply, err := p4rt.NewP4RuntimeClient(conn).GetForwardingPipelineConfig(b.tb.Context(), &p4rt.GetForwardingPipelineConfigRequest{
		DeviceId: DeviceID, ResponseType: p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	return err == nil && len(reply.GetConfig().GetP4Info().GetTables()) > 0
}

func listens(address string) bool {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	return err == nil && conn.Close() == nil
}

func (b *bmv2) Stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.process == nil {
		return
	}
	_ = b.process.Process.Kill()
	_ = b.process.Wait()
	_ = b.conn.Close()
	if b.ended != nil {
		_ = b.awaitEnd() // the stream has broken, of course
	}
	b.process = nil
}

func (b *bmv2) openStream() error {
	// The stream outlives the test's context, and ends with the connection.
	stream, err := b.conn.NewStream(context.Background(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, packetStream)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	b.stream, b.ended = stream, ended
	go func() {
		defer close(ended)
		for {
			var f PortFrame
			if err := stream.RecvMsg(&f); err != nil {
				ended <- err
				return
			}
			b.add(Frame{Port: fib.Port(f.GetPort()), Data: f.GetPacket()})
		}
	}()
	return nil
}

// closeStream returns when bmv2 holds no packet, since it ends the stream only then.
func (b *bmv2) closeStream() error {
	if err := b.stream.CloseSend(); err != nil {
		return err
	}
	return b.awaitEnd()
}

func (b *bmv2) awaitEnd() error {
	select {
	case err := <-b.ended:
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	case <-time.After(patience):
		return errors.New("it did not finish its packets")
	}
}

func (b *bmv2) check(err error) bool {
	if err != nil {
		b.tb.Errorf("%s: %v", bmv2Program, err)
	}
	return err == nil
}

func (b *bmv2) send(f Frame) bool {
	return b.portsAreUp() && b.check(b.stream.SendMsg(&PortFrame{DeviceId: DeviceID, Port: uint32(f.Port), Packet: f.Data}))
}

func (b *bmv2) Send(f Frame) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.send(f)
}

func (b *bmv2) Exchange(frames ...Frame) []Frame {
	b.mu.Lock()
	defer b.mu.Unlock()
	for burst := range slices.Chunk(frames, window) {
		for _, f := range burst {
			if !b.send(f) {
				return b.takeAll()
			}
		}
		if !b.check(b.closeStream()) || !b.check(b.openStream()) {
			break
		}
	}
	return b.takeAll()
}
