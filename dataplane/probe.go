package dataplane

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// probeAnswer is as in p4src/v1model/probe.p4.
const probeAnswer fib.PuntReason = 16

// A probeMark ends a probe's frame, and tells its answer from any other.
type probeMark [16]byte

// Probe has the switch take one packet of a flow through its tables, and say what it would do
// with it. The packet leaves by no port. Only the pipeline for v1model can do that.
func (p *Plane) Probe(ctx context.Context, flow fib.Flow) (fib.Fate, error) {
	s, schema, err := p.cpu.attached()
	if err != nil {
		return fib.Fate{}, err
	}
	var ports []fib.Interface
	p.locked(func(budget.Time) { ports = p.setup.Entrances() })
	switch {
	case !schema.Probes():
		return fib.Fate{}, errors.New("the switch's pipeline takes no probes")
	case len(ports) == 0:
		return fib.Fate{}, errors.New("there is no port that the flow could come in by")
	}
	var mark probeMark
	_, _ = rand.Read(mark[:]) // it never fails
	frame, err := probeFrame(flow, ports[0].MAC, mark)
	if err != nil {
		return fib.Fate{}, err
	}
	answer := make(chan fib.Packet, 1)
	p.cpu.probes.Store(mark, answer)
	defer p.cpu.probes.Delete(mark)
	if err := s.Send(schema.ProbeOut(ports[0].Port, frame)); err != nil {
		return fib.Fate{}, err
	}
	select {
	case <-ctx.Done():
		return fib.Fate{}, fmt.Errorf("the switch has not answered the probe: %w", ctx.Err())
	case packet := <-answer:
		return fateOf(packet), nil
	}
}

func probeFrame(flow fib.Flow, routerMAC fib.MAC, mark probeMark) ([]byte, error) {
	const ttl, padding = 64, 16 // enough that nothing more is added behind the mark
	ethernet := &layers.Ethernet{SrcMAC: routerMAC[:], DstMAC: routerMAC[:], EthernetType: layers.EthernetTypeIPv6}
	from, to, protocol := flow.Source.AsSlice(), flow.Destination.AsSlice(), layers.IPProtocol(flow.Protocol)
	var ip gopacket.SerializableLayer = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: protocol, FlowLabel: flow.Label, SrcIP: from, DstIP: to}
	if flow.Destination.Is4() {
		ethernet.EthernetType, ip = layers.EthernetTypeIPv4, &layers.IPv4{Version: 4, TTL: ttl, Protocol: protocol, SrcIP: from, DstIP: to}
	}
	payload := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, flow.SourcePort), flow.DestinationPort)
	payload = append(append(payload, make([]byte, padding)...), mark[:]...)
	frame := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, gopacket.Payload(payload))
	return frame.Bytes(), err
}

func fateOf(answer fib.Packet) fib.Fate {
	fate := fib.Fate{Port: answer.Egress}
	if reason := int(answer.Reason-probeAnswer) - 1; reason >= 0 && reason < len(fib.DropReasons()) {
		fate.Reason = fib.DropReasons()[reason]
	} else if fate.Port <= fib.MaxPort {
		fate.MAC = fib.MAC(answer.Frame)
	}
	return fate
}

// answerProbe hands an answer to whoever still waits for it.
func (c *cpuPort) answerProbe(packet fib.Packet) {
	at := len(packet.Frame) - len(probeMark{})
	if at < 0 {
		return
	}
	waiting, _ := c.probes.LoadAndDelete(probeMark(packet.Frame[at:]))
	if answer, ok := waiting.(chan fib.Packet); ok {
		answer <- packet
	}
}
