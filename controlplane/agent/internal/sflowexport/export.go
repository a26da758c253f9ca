// Package sflowexport sends the pipeline's samples and port counters to
// collectors, as sFlow version 5 (sflow.org, July 2004).
package sflowexport

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	backlog = 4096
	// linger is how long a sample waits for others to share its datagram.
	linger = 20 * time.Millisecond
)

// Switch is the data plane.
type Switch interface {
	ReceivePackets(func(fib.Packet)) (stop func())
	PortCounters(context.Context) (map[fib.Port]fib.PortCounters, error)
}

// Port is what the switch does not know of one.
type Port struct {
	ID fib.Port
	// Speed is in bits a second.
	Speed       float64
	Enabled, Up bool
}

// Exporter serves all collectors. Set its fields before Run.
type Exporter struct {
	Switch     Switch
	Ports      func() []Port
	Agent      netip.Addr
	Collectors []netip.AddrPort
	// Rate is the N of the one frame in N that the switch has been told to sample.
	Rate uint32
	// Limit is the samples a second that its meter passes.
	Limit           uint32
	CounterInterval time.Duration
	Logger          *slog.Logger

	sent, dropped atomic.Uint64
}

// Samples counts the flow samples that were passed on, and those that came too fast for that.
func (e *Exporter) Samples() (sent, dropped uint64) { return e.sent.Load(), e.dropped.Load() }

// Run exports until ctx ends. A switch that cannot be read gives silence, which a collector can tell from idleness.
func (e *Exporter) Run(ctx context.Context) {
	samples, readings := make(chan sample, backlog), make(chan map[fib.Port]fib.PortCounters)
	defer e.Switch.ReceivePackets(func(p fib.Packet) {
		if p.Reason != fib.PuntSample {
			return
		}
		select {
		case samples <- sample{p.Port, p.Egress, len(p.Frame), bytes.Clone(p.Frame[:min(len(p.Frame), headerBytes)])}:
		default:
			e.dropped.Add(1)
		}
	})()
	var polling sync.WaitGroup
	defer polling.Wait()
	polling.Go(func() { e.poll(ctx, readings) })

	s := &sender{Exporter: e, started: time.Now(), sources: map[fib.Port]*source{}, conns: map[netip.AddrPort]*net.UDPConn{}}
	defer s.close()
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case p := <-samples:
			s.addFlow(p)
			if due == nil {
				due = time.After(linger)
			}
		case counters := <-readings:
			s.noteMetered(counters)
			s.addCounters(counters)
			s.flush()
		case <-due:
			due = nil
			s.flush()
		}
	}
}

func (e *Exporter) poll(ctx context.Context, readings chan<- map[fib.Port]fib.PortCounters) {
	ticker := time.NewTicker(e.CounterInterval)
	defer ticker.Stop()
	for {
		if counters, err := e.Switch.PortCounters(ctx); err == nil {
			select {
			case readings <- counters:
			case <-ctx.Done():
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// sender fills datagrams and numbers them.
type sender struct {
	*Exporter
	started  time.Time
	sequence uint32
	sources  map[fib.Port]*source
	conns    map[netip.AddrPort]*net.UDPConn
	warnedAt time.Time
	// arrivals is the frames that had come to all ports by countedAt.
	arrivals  uint64
	countedAt time.Time

	pending xdr
	count   int
}

func (s *sender) source(port fib.Port) *source {
	if s.sources[port] == nil {
		s.sources[port] = new(source)
	}
	return s.sources[port]
}

func (s *sender) addFlow(p sample) {
	from := s.source(p.in)
	// The pipeline does not say how many frames it passed over.
	from.flows, from.pool = from.flows+1, from.pool+s.Rate
	s.add(s.pending.flow(p, from, s.Rate, uint32(s.dropped.Load())))
	s.sent.Add(1)
}

// noteMetered estimates what the switch's meter has dropped, which nothing counts.
func (s *sender) noteMetered(counters map[fib.Port]fib.PortCounters) {
	var arrivals uint64
	for _, c := range counters {
		arrivals += c.InPackets
	}
	if !s.countedAt.IsZero() && arrivals > s.arrivals {
		const burst = 0.25 // seconds
		excess := float64(arrivals-s.arrivals)/float64(s.Rate) - float64(s.Limit)*(time.Since(s.countedAt).Seconds()+burst)
		if excess >= 1 {
			s.dropped.Add(uint64(excess))
			s.warn(errors.New("the switch takes more samples than may come to the CPU; raise sflow.rate or punt-rates.sample"))
		}
	}
	s.arrivals, s.countedAt = arrivals, time.Now()
}

func (s *sender) warn(cause error) {
	if time.Since(s.warnedAt) > time.Minute {
		s.warnedAt = time.Now()
		s.Logger.Warn("sFlow is being lost", "cause", cause)
	}
}

func (s *sender) addCounters(counters map[fib.Port]fib.PortCounters) {
	for _, p := range s.Ports() {
		from := s.source(p.ID)
		from.counters++
		s.add(s.pending.counters(p, counters[p.ID], from.counters))
	}
}

func (s *sender) add(pending xdr) {
	s.pending, s.count = pending, s.count+1
	if s.count == maxSamples {
		s.flush()
	}
}

func (s *sender) flush() {
	if s.count == 0 {
		return
	}
	s.sequence++
	b := datagram(s.Agent, s.sequence, time.Since(s.started), s.count, s.pending)
	s.pending, s.count = s.pending[:0], 0
	for _, to := range s.Collectors {
		if err := s.send(to, b); err != nil {
			s.warn(err)
		}
	}
}

// send dials anew after an error, since the route, and so our own address, may have changed.
func (s *sender) send(to netip.AddrPort, b []byte) (err error) {
	conn := s.conns[to]
	if conn == nil {
		if conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)); err != nil {
			return err
		}
		s.conns[to] = conn
	}
	if _, err = conn.Write(b); err != nil {
		conn.Close()
		delete(s.conns, to)
	}
	return err
}

func (s *sender) close() {
	for _, conn := range s.conns {
		conn.Close()
	}
}
