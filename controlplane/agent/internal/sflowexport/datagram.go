package sflowexport

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane/fib"
)

// The numbers of the specification's section 5.
const (
	version        = 5
	flowSample     = 1
	counterSample  = 2
	rawHeader      = 1 // a flow record
	genericCounter = 1 // a counter record
	ethernet       = 1 // a header's protocol
	// An interface that is the switch itself, and a packet that is discarded for no stated reason.
	internalInterface = 0x3fffffff
	discarded         = 1<<30 | 256

	headerBytes = 128
	// maxSamples keeps a datagram within 1,400 bytes, at 192 for the longest sample.
	maxSamples = 7
	unknown    = math.MaxUint32
)

// xdr is data in the form of RFC 4506.
type xdr []byte

func (x xdr) words(list ...uint32) xdr {
	for _, n := range list {
		x = binary.BigEndian.AppendUint32(x, n)
	}
	return x
}

func (x xdr) long(n uint64) xdr { return binary.BigEndian.AppendUint64(x, n) }

func (x xdr) opaque(b []byte) xdr {
	return append(append(x.words(uint32(len(b))), b...), make([]byte, -len(b)&3)...)
}

func datagram(agent netip.Addr, sequence uint32, uptime time.Duration, count int, samples xdr) []byte {
	kind := uint32(1)
	if agent.Is6() {
		kind = 2
	}
	x := append(xdr{}.words(version, kind), agent.AsSlice()...)
	return append(x.words(0, sequence, uint32(uptime.Milliseconds()), uint32(count)), samples...)
}

// sample is the start of a frame, and where it went.
type sample struct {
	in, out fib.Port
	length  int
	header  []byte
}

// source is the running numbers of one port.
type source struct{ flows, counters, pool uint32 }

func (x xdr) flow(s sample, from *source, rate, drops uint32) xdr {
	var out uint32
	switch s.out {
	case fib.CPUPort:
		out = internalInterface
	case fib.DropPort:
		out = discarded
	default:
		out = egressspec.IfIndex(s.out)
	}
	record := xdr{}.words(ethernet, uint32(s.length+egressspec.CheckSequence), egressspec.CheckSequence).opaque(s.header)
	in := egressspec.IfIndex(s.in)
	return x.words(flowSample).opaque(xdr{}.words(from.flows, in, rate, from.pool, drops, in, out, 1, rawHeader).opaque(record))
}

// counters has every packet as unicast, since the pipeline does not count the kinds apart.
func (x xdr) counters(p Port, c fib.PortCounters, sequence uint32) xdr {
	const ethernetCsmacd, fullDuplex, adminUp, operUp = 6, 1, 1, 2
	var status uint32
	if p.Enabled {
		status |= adminUp
	}
	if p.Enabled && p.Up {
		status |= operUp
	}
	index := egressspec.IfIndex(p.ID)
	in, out := egressspec.Octets(c)
	record := xdr{}.words(index, ethernetCsmacd).long(uint64(p.Speed)).words(fullDuplex, status).
		long(in).words(uint32(c.InPackets), unknown, unknown, unknown, unknown, unknown).
		long(out).words(uint32(c.OutPackets), unknown, unknown, unknown, unknown, 0)
	return x.words(counterSample).opaque(xdr{}.words(sequence, index, 1, genericCounter).opaque(record))
}
