package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/p4rt"
)

// cpuPort carries packets to and from the switch. It has a lock of its own, so
// that BGP's keepalives never wait for the budget.
type cpuPort struct {
	mu        sync.Mutex
	session   *session.Session
	schema    *reconcile.Schema
	receivers []*func(fib.Packet)
	// probes has, by its mark, where the answer to each goes.
	probes sync.Map
}

func (c *cpuPort) attach(s *session.Session, schema *reconcile.Schema) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session, c.schema = s, schema
}

func (c *cpuPort) attached() (*session.Session, *reconcile.Schema, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil {
		return nil, nil, errors.New("there is no session with the target")
	}
	return c.session, c.schema, nil
}

func (c *cpuPort) deliver(in *p4rt.PacketIn) {
	c.mu.Lock()
	schema, receivers := c.schema, c.receivers
	c.mu.Unlock()
	if schema == nil {
		return
	}
	if packet, ok := schema.Packet(in); ok && packet.Reason >= probeAnswer {
		c.answerProbe(packet)
	} else if ok {
		for _, receive := range receivers {
			(*receive)(packet)
		}
	}
}

// SendPacket sends an Ethernet frame out of a port, padded to 60 bytes. It waits for a
// target that is slow to take it, and fails while this client is not the primary.
// If the target refuses it, that shows later, in [Plane.Faults].
func (p *Plane) SendPacket(port fib.Port, frame []byte) error {
	if !port.CanSend() {
		return fmt.Errorf("port %d is above the last port, %d", port, fib.MaxPort)
	}
	s, schema, err := p.cpu.attached()
	if err != nil {
		return err
	}
	if port > fib.MaxPort && !schema.Switches() {
		return errors.New("the switch's pipeline has no VLANs")
	}
	p.refusals.sentPacket(time.Now())
	return s.Send(schema.PacketOut(port, frame))
}

// ReceivePackets has f called with every packet that comes to the CPU, until
// stop is called. f must not block. It may keep the frame, but not change it.
func (p *Plane) ReceivePackets(f func(fib.Packet)) (stop func()) {
	c := &p.cpu
	c.mu.Lock()
	defer c.mu.Unlock()
	c.receivers = append(slices.Clip(c.receivers), &f)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.receivers = slices.DeleteFunc(slices.Clone(c.receivers), func(g *func(fib.Packet)) bool { return g == &f })
	}
}
