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

// IPFIX reads the datagrams of one router: IPFIX (RFC 7011), and NetFlow 9 (RFC 3954) and 5, which it grew from.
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
	switch version := c.u16(); version {
	case netflow5Version:
		x.readNetFlow5(d, c)
	case netflow9Version:
		c.take(14) // count, uptime, export time and sequence number
		in := stream{from, c.u32()}
		x.readSets(d, in, c, version)
	case ipfixVersion:
		length := int(c.u16())
		c.take(8) // export time and sequence number
		in := stream{from, c.u32()}
		if c.short || length < ipfixHeaderLen {
			d.Malformed++
			return
		}
		c.rest = data[ipfixHeaderLen:min(length, len(data))]
		if whole := x.readSets(d, in, c, version); whole && length > len(data) {
			d.Malformed++
		}
	default:
		d.Malformed++
	}
}

func (x *IPFIX) readSets(d *Datagram, in stream, c cursor, version uint32) (whole bool) {
	for len(c.rest) > 0 {
		id, size := c.u16(), c.u16()
		body := cursor{rest: c.take(size - 4)}
		switch {
		case c.short:
		case version == ipfixVersion && (id == templateSet || id == optionsSet):
			x.readTemplates(d, in, body, id)
		case version == netflow9Version && (id == netflowTemplateSet || id == netflowOptionsSet):
			x.readTemplates(d, in, body, id)
		case id >= firstDataSet:
			x.readData(d, named{in, uint64(id)}, body)
		default:
			d.Unknown++
		}
	}
	if c.short {
		d.Malformed++
	}
	return !c.short
}

func remember[V template | float64](m *map[named]V, key named, value V) {
	if _, known := (*m)[key]; *m == nil || (!known && len(*m) >= maxRemembered) {
		*m = map[named]V{}
	}
	(*m)[key] = value
}

func (x *IPFIX) readTemplates(d *Datagram, in stream, c cursor, set uint32) {
	for len(c.rest) >= 4 {
		id, count := c.u16(), c.u16()
		if id == 0 || (count == 0 && set != netflowOptionsSet) { // padding, or a withdrawal, which over UDP is to be ignored (section 8.4)
			continue
		}
		switch set {
		case optionsSet:
			c.u16() // how many of the fields are the scope
		case netflowOptionsSet:
			count = (count + c.u16()) / 4 // the lengths of the scope and of the rest, RFC 3954 section 6.1
		}
		t := template{options: set == optionsSet || set == netflowOptionsSet}
		for range min(count, maxFields) {
			const enterprise = 0x8000
			f := field{element(c.u16()), c.u16()}
			if f.element&enterprise != 0 && set >= templateSet {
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
		if c.short || id < firstDataSet || count > maxFields || t.least < max(1, len(t.fields)) {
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
