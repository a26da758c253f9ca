package softswitch

import (
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch/internal/afpacket"
	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/dataplane/softswitch/internal/mimic"
)

// Frame is an Ethernet frame, without its check sequence, that leaves by a port.
type Frame struct {
	Port fib.Port
	Data []byte
}

// ports is replaced whole, so that packets read it without a lock.
type ports struct {
	down  engine.PortSet
	links [engine.DropPort]*afpacket.Link
	// outdated is closed when a port next goes up or down.
	outdated chan struct{}
}

// shortestFrame is Ethernet's, without the check sequence (IEEE 802.3, clause 4.4.2).
const shortestFrame = 60

// Inject puts a frame in on a port, and returns the frames that it causes on
// in-memory ports: none if it is dropped. Those for the CPU go to the primary
// client, and those for an attached port to its interface. Inject neither
// changes nor keeps data.
func (s *Switch) Inject(port fib.Port, data []byte) []Frame {
	if !s.isFrontPort(port) {
		return nil
	}
	return s.process(port, data, false)
}

// Trace is [Switch.Inject] for a frame that is to leave no mark: nothing counts,
// meters or samples it, and it goes neither to the CPU nor to an interface.
func (s *Switch) Trace(port fib.Port, data []byte) []Frame {
	if !s.isFrontPort(port) {
		return nil
	}
	return s.process(port, data, true)
}

func (s *Switch) isFrontPort(port fib.Port) bool {
	return port < engine.DropPort && port != s.config.CPUPort
}

func (s *Switch) packetOut(data []byte) {
	for _, frame := range s.process(s.config.CPUPort, data, false) {
		if s.config.OnPacketOut != nil {
			s.config.OnPacketOut(frame)
		}
	}
}

func (s *Switch) process(port fib.Port, data []byte, traced bool) []Frame {
	state, ports := s.service.Forwarding(), s.ports.Load()
	if state == nil || ports.down[port] {
		return nil
	}
	var (
		room   [2]engine.Output
		frames []Frame
	)
	// Nothing on a real switch is sure to pad what the CPU sends.
	runtsAreLost := s.config.Like != fib.V1Model && port == s.config.CPUPort
	for _, out := range state.Process(room[:0], uint32(port), data, &ports.down, traced) {
		switch port := fib.Port(out.Port); {
		case port == s.config.CPUPort && !traced:
			if in := state.PacketIn(out.Frame); in != nil {
				s.service.PacketIn(in)
			}
		case !s.isFrontPort(port) || ports.down[port]:
		case runtsAreLost && len(out.Frame) < shortestFrame:
		case ports.links[port] != nil && !traced:
			ports.links[port].Send(out.Frame)
		default:
			frames = append(frames, Frame{port, out.Frame})
		}
	}
	return frames
}

// SetPortUp cuts or restores a port's link. A port that is down passes no
// frame, and groups pass over the members that watch it. Ports start up.
func (s *Switch) SetPortUp(port fib.Port, up bool) {
	if !s.isFrontPort(port) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	next := *s.ports.Load()
	defer close(next.outdated)
	next.down[port], next.outdated = !up, make(chan struct{})
	s.ports.Store(&next)
}

// Attach joins a port to a Linux interface until the switch is closed. The
// port then follows the interface's carrier. It needs CAP_NET_RAW.
func (s *Switch) Attach(port fib.Port, name string) error {
	if err := s.attach(port, name); err != nil {
		return fmt.Errorf("attaching port %d to interface %q: %w", port, name, err)
	}
	return nil
}

func (s *Switch) attach(port fib.Port, name string) error {
	if !s.isFrontPort(port) {
		return fmt.Errorf("ports run from 0 to %d, and %d is the CPU's", engine.DropPort-1, s.config.CPUPort)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	next := *s.ports.Load()
	switch {
	case s.closed:
		return errors.New("the switch is closed")
	case next.links[port] != nil:
		return errors.New("the port has an interface already")
	}
	link, err := afpacket.Open(name, func(data []byte) { s.process(port, data, false) }, func(up bool) { s.SetPortUp(port, up) })
	if err != nil {
		return err
	}
	next.links[port] = link
	s.ports.Store(&next)
	return nil
}

func (s *Switch) detachAll() {
	s.mu.Lock()
	links, first := s.ports.Load().links, !s.closed
	s.closed = true
	s.mu.Unlock()
	for _, link := range links {
		if link != nil && first {
			link.Close()
		}
	}
}

// Explain has a line for each table that a frame would meet, with the action that it would get.
// A switch that is like another has none.
func (s *Switch) Explain(port fib.Port, data []byte) (lines []string) {
	state, plain := s.service.Forwarding().(mimic.Plain)
	if !plain {
		return nil
	}
	for _, step := range state.Pipeline.Explain(uint32(port), data) {
		var args []string
		for _, arg := range step.Args {
			raw := arg.Bytes()
			args = append(args, fmt.Sprintf("%#x", new(big.Int).SetBytes(raw[:])))
		}
		lines = append(lines, fmt.Sprintf("%s: %s, %s(%s)", step.Table, map[bool]string{true: "hit", false: "miss"}[step.Hit], step.Action, strings.Join(args, ", ")))
	}
	return lines
}
