package flow

import (
	"bytes"
	"math"
	"net/netip"

	"github.com/netsampler/goflow2/v2/decoders/sflow"
)

// Nowhere is the output of a packet that was discarded or flooded.
const Nowhere = math.MaxUint32

// ReadSFlow replaces d with the content of a datagram.
//
// Samples and records are framed here, and goflow2 reads single records: its own walk gives
// up a datagram at an unknown sample, and allocates whatever count an expanded sample claims.
func (d *Datagram) ReadSFlow(data []byte) {
	d.reset()
	c := cursor{rest: data}
	if version := c.u32(); version != 5 {
		d.Malformed++
		return
	}
	switch c.u32() {
	case 0:
	case 1:
		d.Agent, _ = netip.AddrFromSlice(c.take(4))
	case 2:
		d.Agent, _ = netip.AddrFromSlice(c.take(16))
	default:
		c.short = true
	}
	c.take(12) // sub-agent, sequence number and uptime
	whole := eachItem(&c, func(format uint32, body []byte) {
		switch format {
		case sflow.SAMPLE_FORMAT_FLOW, sflow.SAMPLE_FORMAT_EXPANDED_FLOW:
			d.add(flowSample(cursor{rest: body}, format == sflow.SAMPLE_FORMAT_EXPANDED_FLOW))
		case sflow.SAMPLE_FORMAT_COUNTER, sflow.SAMPLE_FORMAT_EXPANDED_COUNTER:
			d.counterSample(cursor{rest: body}, format == sflow.SAMPLE_FORMAT_EXPANDED_COUNTER)
		default:
			d.Unknown++
		}
	})
	if !whole {
		d.Malformed++
	}
}

// eachItem walks a counted list of samples or records, and reports whether all of it was there.
func eachItem(c *cursor, visit func(format uint32, body []byte)) bool {
	for count := c.u32(); count > 0 && !c.short; count-- {
		format := c.u32()
		if body := c.take(c.u32()); !c.short {
			visit(format, body)
		}
	}
	return !c.short
}

func flowSample(c cursor, expanded bool) (Sample, outcome) {
	var rate, outputFormat, output uint32
	if expanded {
		c.take(12) // sequence number and source
		rate = c.u32()
		c.take(16) // pool, drops and input
		outputFormat, output = c.u32(), c.u32()
	} else {
		c.take(8)
		rate = c.u32()
		c.take(12)
		output = c.u32()
		outputFormat, output = output>>30, output&(1<<30-1)
	}
	s, result := Sample{Output: output}, notIP
	if outputFormat != 0 {
		s.Output = Nowhere
	}
	whole := eachItem(&c, func(format uint32, body []byte) {
		// One packet may be described several times over.
		if result != read && (format == sflow.FLOW_TYPE_RAW || format == sflow.FLOW_TYPE_IPV4 || format == sflow.FLOW_TYPE_IPV6) {
			result = s.readRecord(format, body)
		}
	})
	if !whole || rate == 0 {
		return s, malformed
	}
	s.Bytes *= float64(rate)
	return s, result
}

func (s *Sample) readRecord(format uint32, body []byte) outcome {
	const (
		ethernet, ipv4, ipv6 = 1, 11, 12
		longestFrame         = 1 << 17
	)
	record, err := sflow.DecodeFlowRecord(&sflow.RecordHeader{DataFormat: format}, bytes.NewBuffer(body))
	if err != nil {
		return malformed
	}
	result := read
	switch r := record.Data.(type) {
	case sflow.SampledHeader:
		header := r.HeaderData[:min(uint64(len(r.HeaderData)), uint64(r.OriginalLength))]
		switch s.Bytes = float64(r.FrameLength); r.Protocol {
		case ethernet:
			result = s.readFrame(header)
		case ipv4, ipv6:
			result = s.readPacket(header)
		default:
			result = notIP
		}
	case sflow.SampledIPv4:
		s.Destination, _ = netip.AddrFromSlice(r.DstIP)
		s.DSCP, s.Bytes = uint8(r.Tos)>>2, float64(r.Length)+ethernetOverhead
	case sflow.SampledIPv6:
		s.Destination, _ = netip.AddrFromSlice(r.DstIP)
		s.DSCP, s.Bytes = uint8(r.Priority)>>2, float64(r.Length)+ethernetOverhead
	}
	if s.Bytes > longestFrame {
		return malformed
	}
	return result
}

func (d *Datagram) counterSample(c cursor, expanded bool) {
	if c.take(8); expanded {
		c.take(4)
	}
	whole := eachItem(&c, func(format uint32, body []byte) {
		if format != sflow.COUNTER_TYPE_IF {
			return
		}
		record, err := sflow.DecodeCounterRecord(&sflow.RecordHeader{DataFormat: format}, bytes.NewBuffer(body))
		if counters, ok := record.Data.(sflow.IfCounters); ok && err == nil {
			d.Counters = append(d.Counters, Counter{counters.IfIndex, counters.IfOutOctets})
		} else {
			d.Malformed++
		}
	})
	if !whole {
		d.Malformed++
	}
}
