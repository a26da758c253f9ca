// Package bmv2 runs simple_switch_grpc on loopback, with its ports on a gRPC stream, which needs no root.
package bmv2

//go:generate protoc -I ../.. --go_out=../.. --go_opt=paths=source_relative internal/bmv2/frame.proto

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// Program is what must be on PATH.
const Program = "simple_switch_grpc"

const (
	deviceID     = 1
	packetStream = "/p4.bm.DataplaneInterface/PacketStream"
	// window is how many frames are in bmv2 at once. Each port queues 64 and drops the rest.
	window   = 48
	patience = time.Minute
)

// Config says where a switch runs.
type Config struct {
	// Address is that of P4Runtime, and PacketAddress that of the ports.
	Address, PacketAddress string
	Dir                    string
	CPUPort                fib.Port
	// OnFrame gets each frame that leaves a port.
	OnFrame func(softswitch.Frame)
}

// FreeAddresses fills in two on loopback.
func (c *Config) FreeAddresses() error {
	for _, address := range []*string{&c.Address, &c.PacketAddress} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		*address = listener.Addr().String()
	}
	return nil
}

// Switch is one run of the program. It is for one goroutine at a time.
type Switch struct {
	Config
	process *exec.Cmd
	log     bytes.Buffer
	conn    *grpc.ClientConn
	stream  grpc.ClientStream
	ended   chan error // how the stream ended
}

// Start returns a switch that listens, and has no pipeline.
func Start(c Config) (*Switch, error) {
	conn, err := grpc.NewClient(c.PacketAddress, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return nil, err
	}
	s := &Switch{Config: c, conn: conn, process: exec.Command(Program, "--no-p4", "--device-id", fmt.Sprint(deviceID), "--",
		"--grpc-server-addr", c.Address, "--dp-grpc-server-addr", c.PacketAddress, "--cpu-port", fmt.Sprint(c.CPUPort))}
	s.process.Dir, s.process.Stdout, s.process.Stderr, s.process.SysProcAttr = c.Dir, &s.log, &s.log, DiesWithParent()
	if err := s.process.Start(); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	err = until(func() error {
		conn, err := net.DialTimeout("tcp", c.Address, time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	if err != nil {
		return nil, fmt.Errorf("%s does not listen: %w; its output ends:\n%s", Program, err, s.Stop())
	}
	return s, nil
}

func until(try func() error) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(2 * time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

// Stop kills the switch, and returns the end of its output.
func (s *Switch) Stop() string {
	_ = s.process.Process.Kill()
	_ = s.process.Wait()
	_ = s.conn.Close()
	if s.ended != nil {
		_ = s.awaitEnd() // the stream has broken, of course
	}
	const most = 2000
	return string(s.log.Bytes()[max(0, s.log.Len()-most):])
}

// portsAreUp opens the stream if need be. bmv2 refuses one until shortly after its first pipeline is set.
func (s *Switch) portsAreUp() (bool, error) {
	if s.stream != nil {
		return true, nil
	}
	conn, err := grpc.NewClient(s.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return false, err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	reply, unset := p4rt.NewP4RuntimeClient(conn).GetForwardingPipelineConfig(ctx, &p4rt.GetForwardingPipelineConfigRequest{
		DeviceId: deviceID, ResponseType: p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	if unset != nil || reply.GetConfig().GetP4Info().GetPkgInfo() == nil && len(reply.GetConfig().GetP4Info().GetTables()) == 0 {
		return false, nil // a switch with no pipeline may say so with an error
	}
	err = until(func() error {
		if err := s.openStream(); err != nil {
			return err
		}
		return s.closeStream()
	})
	if err != nil {
		return false, err
	}
	return true, s.openStream()
}

func (s *Switch) openStream() error {
	// The stream ends with the connection.
	stream, err := s.conn.NewStream(context.Background(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, packetStream)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	s.stream, s.ended = stream, ended
	go func() {
		defer close(ended)
		for {
			var f PortFrame
			if err := stream.RecvMsg(&f); err != nil {
				ended <- err
				return
			}
			s.OnFrame(softswitch.Frame{Port: fib.Port(f.GetPort()), Data: f.GetPacket()})
		}
	}()
	return nil
}

// closeStream returns when bmv2 holds no packet, since it ends the stream only then.
func (s *Switch) closeStream() error {
	if err := s.stream.CloseSend(); err != nil {
		return err
	}
	return s.awaitEnd()
}

func (s *Switch) awaitEnd() error {
	select {
	case err := <-s.ended:
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	case <-time.After(patience):
		return errors.New("it did not finish its packets")
	}
}

// Send puts a frame in and does not wait. A switch with no pipeline loses it.
func (s *Switch) Send(f softswitch.Frame) error {
	if up, err := s.portsAreUp(); !up || err != nil {
		return err
	}
	return s.stream.SendMsg(&PortFrame{DeviceId: deviceID, Port: uint32(f.Port), Packet: f.Data})
}

// Exchange puts frames in, and waits until the switch is done with them.
func (s *Switch) Exchange(frames ...softswitch.Frame) error {
	for burst := range slices.Chunk(frames, window) {
		for _, f := range burst {
			if err := s.Send(f); err != nil || s.stream == nil {
				return err
			}
		}
		if err := s.closeStream(); err != nil {
			return err
		}
		if err := s.openStream(); err != nil {
			return err
		}
	}
	return nil
}
