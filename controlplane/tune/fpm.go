package tune

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/headgate/headgate/controlplane/internal/routing/netroute"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane/fib"
)

var errNotFPM = errors.New("it is not FPM")

// mostFPMChanges is that of an agent's recording.
const mostFPMChanges = 50_000_000

// fpmStream turns what zebra sends into events. With no switch, each gateway is a neighbour and each interface a port.
type fpmStream struct {
	table   *netroute.Table
	rest    []byte
	events  []recording.Event
	changes int
	hops    map[netroute.Hop]fib.NextHop
	ports   map[uint32]fib.Port
}

func newFPMStream() *fpmStream {
	return &fpmStream{table: netroute.NewFPM(), hops: map[netroute.Hop]fib.NextHop{}, ports: map[uint32]fib.Port{}}
}

func (s *fpmStream) Check(fib.Route) error { return nil }

func (s *fpmStream) Neighbor(h netroute.Hop) (fib.NextHop, bool) {
	h.Weight, h.Label = 0, 0
	if _, known := s.hops[h]; !known {
		if s.ports[h.Interface] == 0 {
			s.ports[h.Interface] = 1 + fib.Port(len(s.ports)%int(fib.MaxPort))
		}
		n := len(s.hops) + 1
		s.hops[h] = fib.NextHop{Port: s.ports[h.Interface], MAC: fib.MAC{2, 0, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}}
	}
	return s.hops[h], true
}

func (s *fpmStream) take(at time.Duration, data []byte) error {
	s.rest = append(s.rest, data...)
	taken, err := s.table.TakeFrames(s.rest)
	s.rest = s.rest[:copy(s.rest, s.rest[taken:])]
	if routes := s.table.Changes(nil, s); routes != nil {
		slices.SortFunc(routes, func(a, b fib.Route) int { return a.Key.Compare(b.Key) })
		s.events, s.changes = append(s.events, recording.Event{At: at, Routes: routes}), s.changes+len(routes)
	}
	if s.changes > mostFPMChanges {
		return fmt.Errorf("there are more than %d changes", mostFPMChanges)
	}
	return err
}

func (s *fpmStream) restart() {
	s.rest = nil
	s.table.Replay()
}

func (s *fpmStream) trace(name string, notes ...string) *trace {
	t := &trace{input: input{Name: name}, events: slices.Values(s.events)}
	t.Notes = append(t.Notes, notes...)
	if len(s.rest) > 0 {
		t.Notes = append(t.Notes, "The last frame is cut off.")
	}
	for _, l := range s.table.LeftOut() {
		t.Notes = append(t.Notes, fmt.Sprintf("Left out, for %s: %d.", l.Cause, l.Count))
	}
	return t
}

// readFPM takes the bytes that zebra sent, or a capture of them by tcpdump.
func readFPM(ctx context.Context, path string) (*trace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	in, s := bufio.NewReader(file), newFPMStream()
	var notes []string
	if start, _ := in.Peek(32); netroute.IsFPM(start) {
		err, notes = s.readBare(ctx, in), []string{"The file has no times, so its changes are taken to come at about 20,000 a second."}
	} else if capture, fault := pcapgo.NewReader(in); fault == nil {
		err = s.readCapture(ctx, capture)
	} else {
		return nil, errNotFPM
	}
	if err != nil {
		return nil, fmt.Errorf("%s: after %d changes: %w", path, s.changes, err)
	}
	return s.trace(path, notes...), nil
}

func (s *fpmStream) readBare(ctx context.Context, in io.Reader) error {
	const perChange = 50 * time.Microsecond
	for chunk := make([]byte, 1024); ctx.Err() == nil; {
		n, err := in.Read(chunk)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err = errors.Join(err, s.take(time.Duration(s.changes)*perChange, chunk[:n])); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// readCapture follows the connection that was last opened.
func (s *fpmStream) readCapture(ctx context.Context, capture *pcapgo.Reader) error {
	capture.SetSnaplen(min(capture.Snaplen(), 1<<20))
	var began time.Time
	var from layers.TCPPort
	var next uint32
	for ctx.Err() == nil {
		data, info, err := capture.ReadPacketData()
		switch {
		case errors.Is(err, io.EOF) && began.IsZero():
			return errors.New("the capture has no connection from its start; begin it before zebra connects")
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return nil
		case err != nil:
			return err
		}
		tcp, _ := gopacket.NewPacket(data, capture.LinkType(), gopacket.NoCopy).TransportLayer().(*layers.TCP)
		switch {
		case tcp != nil && tcp.SYN && !tcp.ACK:
			if from, next = tcp.SrcPort, tcp.Seq+1; began.IsZero() {
				began = info.Timestamp
			}
			s.restart()
		case tcp == nil || tcp.SrcPort != from || len(tcp.Payload) == 0:
		case int32(tcp.Seq-next) > 0 || info.CaptureLength < info.Length:
			return errors.New("the capture has lost a part of the connection; give tcpdump a larger buffer, with -B")
		default:
			fresh := tcp.Payload[min(len(tcp.Payload), int(next-tcp.Seq)):]
			if next += uint32(len(fresh)); len(fresh) > 0 {
				err = s.take(max(0, info.Timestamp.Sub(began)), fresh)
			}
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// listenToFPM takes what zebra sends for some time after it has first connected.
func listenToFPM(ctx context.Context, address string, span time.Duration) (*trace, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	conn, err := listener.Accept()
	if err != nil {
		return nil, errors.Join(ctx.Err(), err)
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	s, began := newFPMStream(), time.Now()
	err = conn.SetReadDeadline(began.Add(span))
	for chunk := make([]byte, netroute.MaxFrame); err == nil; {
		var n int
		if n, err = conn.Read(chunk); n > 0 {
			err = s.take(time.Since(began), chunk[:n])
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, os.ErrDeadlineExceeded) {
		return s.trace("FPM from " + conn.RemoteAddr().String()), nil
	}
	return nil, errors.Join(ctx.Err(), fmt.Errorf("FPM from %s: %w", conn.RemoteAddr(), err))
}
