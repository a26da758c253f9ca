package engine

import (
	"encoding/json"
	"slices"
	"strings"
)

// field is the place of a header or metadata field in a packet's state.
type field struct {
	slot  int // in packet.fields, or for a varbit in packet.varbits
	valid int // the slot that says whether its header is valid
	width int // for a varbit, the most of its whole header
	mask  Value
	// A varbit can only be extracted, copied, emitted and hashed.
	varbit, signed bool
}

type header struct {
	valid  int
	fields []field
	size   int // of the fixed fields, in bytes
	// union has the headers of which only one is valid at a time.
	union []*header
}

// standard holds the slots of the standard metadata that we keep. Queues are always empty.
type standard struct {
	ingressPort, egressSpec, egressPort, instanceType, packetLength, checksumError, parserError, group, replica int
	// clocks has the time stamps that the program reads.
	clocks []field
}

const standardHeader = "standard_metadata"

func (c *compiler) layOut() {
	for _, spec := range c.Headers {
		i := slices.IndexFunc(c.HeaderTypes, func(t headerTypeSpec) bool { return t.Name == spec.Type })
		if i < 0 {
			c.invalid("header %q has the unknown type %q", spec.Name, spec.Type)
			continue
		}
		c.headers[spec.Name] = c.layOutHeader(spec, c.HeaderTypes[i])
	}
	slot := func(name string) int { return c.fieldNamed([2]string{standardHeader, name}).slot }
	c.out.std = standard{
		ingressPort: slot("ingress_port"), egressSpec: slot("egress_spec"), egressPort: slot("egress_port"),
		instanceType: slot("instance_type"), packetLength: slot("packet_length"), checksumError: slot("checksum_error"),
		parserError: slot("parser_error"), group: slot("mcast_grp"), replica: slot("egress_rid"),
	}
}

func (c *compiler) layOutHeader(spec headerSpec, headerType headerTypeSpec) *header {
	h := &header{valid: c.newSlot()}
	c.fields[[2]string{spec.Name, "$valid$"}] = field{slot: h.valid, valid: h.valid, width: 1, mask: ones(1)}
	c.out.blank[h.valid] = truth(spec.Metadata)
	bits := 0
	for _, parts := range headerType.Fields {
		if len(parts) < 2 {
			c.invalid("a field of %q has no width", headerType.Name)
			continue
		}
		name, f := decode[string](c, parts[0]), field{valid: h.valid}
		if string(parts[1]) == `"*"` {
			if bits%8 != 0 {
				c.refuse("varbit %q that begins inside a byte", spec.Name+"."+name)
			}
			f.varbit, f.slot, f.width = true, c.out.varbits, 8*headerType.MaxLength
			c.out.varbits++
		} else {
			f.slot, f.width = c.newSlot(), decode[int](c, parts[1])
			if f.width < 1 || f.width > MaxWidth {
				c.refuse("field %q of %d bits", spec.Name+"."+name, f.width)
			}
			f.mask = ones(f.width)
			bits += f.width
		}
		f.signed = len(parts) > 2 && string(parts[2]) == "true"
		h.fields = append(h.fields, f)
		c.fields[[2]string{spec.Name, name}] = f
	}
	if bits%8 != 0 && !spec.Metadata {
		c.invalid("header %q is not a whole number of bytes", spec.Name)
	}
	if spec.Metadata {
		c.out.metadata = append(c.out.metadata, [2]int{h.valid + 1, len(c.out.blank)})
	}
	h.size = (bits + 7) / 8
	return h
}

func (c *compiler) newSlot() int {
	c.out.blank = append(c.out.blank, Value{})
	return len(c.out.blank) - 1
}

func (c *compiler) header(name string) *header {
	h, ok := c.headers[name]
	if !ok {
		c.invalid("no header is named %q", name)
		return &header{}
	}
	return h
}

func (c *compiler) anyField(name [2]string) field {
	f, ok := c.fields[name]
	switch {
	case !ok:
		c.invalid("no field is named %q", name[0]+"."+name[1])
	case name[0] == standardHeader && strings.HasSuffix(name[1], "timestamp") && !slices.Contains(c.out.std.clocks, f):
		c.out.std.clocks = append(c.out.std.clocks, f)
	}
	return f
}

func (c *compiler) fieldNamed(name [2]string) field {
	f := c.anyField(name)
	if f.varbit {
		c.refuse("varbit %q as a number", name[0]+"."+name[1])
	}
	return f
}

func (c *compiler) field(raw json.RawMessage) field { return c.fieldNamed(decode[[2]string](c, raw)) }

// target is the field that an operand names.
func (c *compiler) target(o operand) field {
	if o.Type != "field" {
		c.refuse("%q in the place of a field", o.Type)
		return field{}
	}
	return c.field(o.Value)
}

// write adds the field to w, unless its header is invalid.
func (f *field) write(w *BitWriter, p *packet) {
	switch {
	case !p.fields[f.valid].isSet():
	case f.varbit:
		for _, b := range p.varbits[f.slot] {
			w.Write(Value{Lo: uint64(b)}, 8)
		}
	default:
		w.Write(p.fields[f.slot], f.width)
	}
}
