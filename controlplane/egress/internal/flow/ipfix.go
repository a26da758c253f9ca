package flow

import (
	"cmp"
	"net/netip"
)

const (
	ipfixVersion   = 10
	ipfixHeaderLen = 16
	templateSet    = 2
	optionsSet     = 3
	firstDataSet   = 256
	variableLength = 0xffff
	// maxRemembered bounds a router's templates, and its samplers. Beyond it all are forgotten, and learned again.
	maxRemembered = 1024
	maxFields     = 512
)

// stream is the scope of templates (RFC 7011 section 8.4).
type stream struct {
	from   netip.AddrPort
	domain uint32
}

// named is a template or a sampler.
type named struct {
	stream
	id uint64
}

type field struct {
	element element
	length  uint32
}

type template struct {
	fields  []field
	options bool
	// least is the shortest record. What is shorter at the end of a set is padding.
	least int
}

// IPFIX reads the datagrams of one router (RFC 7011).
type IPFIX struct {
	// Rate is the sampling rate until the router states one. Zero is taken as 1.
	Rate float64

	templates map[named]template
	samplers  map[named]float64
	// stated is the last rate in any options record. Some routers send it in another domain than the flows.
	stated float64
}

// Read replaces d with the content of a datagram.
func (x *IPFIX) Read(d *Datagram, from netip.AddrPort, data []byte) {
	d.reset()
	c := cursor{rest: data}
	version, length := c.u16(), int(c.u16())
	c.take(8) // export time and sequence number
	in := stream{from, c.u32()}
	if c.short || version != ipfixVersion || length < ipfixHeaderLen {
		d.Malformed++
		return
	}
	c.rest = data[ipfixHeaderLen:min(length, len(data))]
	for len(c.rest) > 0 {
		id, size := c.u16(), c.u16()
		body := c.take(size - 4)
		switch {
		case c.short:
		case id == templateSet || id == optionsSet:
			x.readTemplates(d, in, cursor{rest: body}, id == optionsSet)
		case id >= firstDataSet:
			x.readData(d, named{in, uint64(id)}, cursor{rest: body})
		default:
			d.Unknown++
		}
	}
	if c.short || length > len(data) {
		d.Malformed++
	}
}

func remember[V template | float64](m *map[named]V, key named, value V) {
	if _, known := (*m)[key]; *m == nil || (!known && len(*m) >= maxRemembered) {
		*m = map[named]V{}
	}
	(*m)[key] = value
}

func (x *IPFIX) readTemplates(d *Datagram, in stream, c cursor, options bool) {
	for len(c.rest) >= 4 {
		id, count := c.u16(), c.u16()
		if count == 0 { // padding, or a withdrawal, which over UDP is to be ignored (section 8.4)
			continue
		}
		if options {
			c.u16() // how many of the fields are the scope
		}
		t := template{options: options}
		for range min(count, maxFields) {
			const enterprise = 0x8000
			f := field{element(c.u16()), c.u16()}
			if f.element&enterprise != 0 {
				c.u32()
			}
			if t.fields = append(t.fields, f); f.length == variableLength {
				t.least++
			} else {
				t.least += int(f.length)
			}
		}
		key := named{in, uint64(id)}
		// Empty fields would cost time and no bytes.
		if c.short || id < firstDataSet || count > maxFields || t.least < len(t.fields) {
			delete(x.templates, key)
			d.Malformed++
			return
		}
		remember(&x.templates, key, t)
	}
}

func (x *IPFIX) readData(d *Datagram, set named, c cursor) {
	t, known := x.templates[set]
	if !known {
		d.NoTemplate++
		return
	}
	for len(c.rest) >= t.least {
		var r record
		for _, f := range t.fields {
			length := f.length
			if length == variableLength { // section 7
				if length = c.u8(); length == 255 {
					length = c.u16()
				}
			}
			r.set(f.element, c.take(length))
		}
		sampler := named{set.stream, r.sampler}
		switch {
		case c.short:
			d.Malformed++
		case !t.options:
			d.add(r.sample(cmp.Or(r.rate(), x.samplers[sampler], x.stated, x.Rate, 1)))
		case r.rate() > 0:
			x.stated = r.rate()
			remember(&x.samplers, sampler, x.stated)
		}
	}
	if number(c.rest) != 0 {
		d.Malformed++
	}
}
