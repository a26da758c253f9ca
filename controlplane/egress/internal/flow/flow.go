// Package flow reads sFlow version 5, IPFIX and NetFlow datagrams.
package flow

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// Sample is traffic to one address, scaled up by the sampling rate.
type Sample struct {
	Destination netip.Addr
	DSCP        uint8
	// Output is the ifIndex that it left by, or 0 where the exporter does not say.
	Output uint32
	// Bytes counts whole Ethernet frames, as interface counters do.
	Bytes float64
	// Lasted is the time that a flow record covers.
	Lasted time.Duration
}

// Counter is an interface's count of the bytes that it has sent.
type Counter struct {
	IfIndex  uint32
	OutBytes uint64
}

// Datagram is what could be read of one.
type Datagram struct {
	// Agent is the address that an sFlow exporter gives itself.
	Agent    netip.Addr
	Samples  []Sample
	Counters []Counter
	// These count skipped records: those that are cut short or unsound, those of a
	// kind that we do not know, and sets whose template has not come yet.
	Malformed, Unknown, NoTemplate int
}

func (d *Datagram) reset() { *d = Datagram{Samples: d.Samples[:0], Counters: d.Counters[:0]} }

// Sound reports whether the datagram shows the exporter at work, be it with nothing to report.
func (d *Datagram) Sound() bool { return len(d.Samples) > 0 || d.Malformed+d.NoTemplate == 0 }

// ethernetOverhead is a frame's header and checksum.
const ethernetOverhead = 18

// cursor takes big-endian numbers off some bytes. Past their end it gives zeros and is short.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) take(n uint32) []byte {
	if uint64(n) > uint64(len(c.rest)) {
		c.rest, c.short = nil, true
		return nil
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) u8() uint32  { return uint32(number(c.take(1))) }
func (c *cursor) u16() uint32 { return uint32(number(c.take(2))) }
func (c *cursor) u32() uint32 { return uint32(number(c.take(4))) }

func number(b []byte) (n uint64) {
	for _, octet := range b {
		n = n<<8 | uint64(octet)
	}
	return n
}

// outcome is what became of a record.
type outcome uint8

const (
	read outcome = iota
	notIP
	malformed
)

// readFrame finds the IP header behind any VLAN tags and MPLS labels.
func (s *Sample) readFrame(frame []byte) outcome {
	c := cursor{rest: frame}
	c.take(12)
	for !c.short {
		switch c.u16() {
		case 0x8100, 0x88a8, 0x9100:
			c.u16()
		case 0x8847:
			const bottomOfStack = 0x100
			for label := uint32(0); label&bottomOfStack == 0 && !c.short; {
				label = c.u32()
			}
			return s.readPacket(c.rest)
		case 0x0800, 0x86dd:
			return s.readPacket(c.rest)
		default:
			if !c.short {
				return notIP
			}
		}
	}
	return malformed
}

func (s *Sample) readPacket(p []byte) outcome {
	switch {
	case len(p) >= 20 && p[0]>>4 == 4:
		s.Destination, s.DSCP = netip.AddrFrom4([4]byte(p[16:])), p[1]>>2
	case len(p) >= 40 && p[0]>>4 == 6:
		s.Destination, s.DSCP = netip.AddrFrom16([16]byte(p[24:])), uint8(binary.BigEndian.Uint16(p)>>6&0x3f)
	case len(p) == 0 || p[0]>>4 == 4 || p[0]>>4 == 6:
		return malformed
	default:
		return notIP
	}
	return read
}

// add keeps a sample, or counts why it cannot.
func (d *Datagram) add(s Sample, o outcome) {
	switch {
	case o == malformed:
		d.Malformed++
	case o == notIP || !s.Destination.IsValid() || s.Destination.Is4In6():
		d.Unknown++
	default:
		d.Samples = append(d.Samples, s)
	}
}
