package flow

import (
	"cmp"
	"net/netip"
)

const (
	netflow5Version    = 5
	netflow9Version    = 9
	netflowTemplateSet = 0
	netflowOptionsSet  = 1
)

// readNetFlow5 reads what follows the version. Its records have one fixed form.
func (x *IPFIX) readNetFlow5(d *Datagram, c cursor) {
	const rateBits = 0x3fff // the other two name the way of sampling
	count := c.u16()
	c.take(18) // times, sequence number and engine
	rate := float64(c.u16() & rateBits)
	for ; count > 0 && !c.short; count-- {
		var r record
		c.take(4) // source
		r.Destination, _ = netip.AddrFromSlice(c.take(4))
		c.take(6) // next hop and input
		r.Output = c.u16()
		r.packets, r.octets = float64(c.u32()), float64(c.u32())
		r.start, r.end = float64(c.u32()), float64(c.u32())
		c.take(7) // ports, padding, flags and protocol
		r.DSCP = uint8(c.u8() >> 2)
		c.take(8) // AS numbers, masks and padding
		if !c.short {
			d.add(r.sample(cmp.Or(rate, x.Rate, 1)))
		}
	}
	if c.short {
		d.Malformed++
	}
}
