package engine

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
)

// parserError is one of core.p4's, by its place in parserErrors.
type parserError uint8

const (
	noError parserError = iota
	packetTooShort
	stackOutOfBounds
	headerTooShort
	parserTimeout
	invalidArgument
	// rejected is a failed verify, which has set the error itself.
	rejected
)

var parserErrors = [rejected]string{"NoError", "PacketTooShort", "StackOutOfBounds", "HeaderTooShort", "ParserTimeout", "ParserInvalidArgument"}

// maxStates ends a parser that loops and takes nothing.
const maxStates = 1 << 14

// fail ends the parser. As in v1model, the packet goes on with what it has.
func (p *packet) fail(e parserError) { p.failure = cmp.Or(p.failure, e) }

type state struct {
	steps       []statement
	key         []keyPart
	transitions []transition
}

type keyPart struct {
	value expression
	mask  Value
	width int // in whole bytes' bits
}

type transition struct {
	value, mask Value
	next        *state
}

func (pl *Pipeline) parse(p *packet) {
	for s, n := pl.start, 0; s != nil; s, n = s.run(p), n+1 {
		if n == maxStates {
			p.fail(parserTimeout)
			break
		}
	}
	if p.failure != rejected {
		p.fields[pl.std.parserError] = pl.errorCodes[p.failure]
	}
	p.run(pl.verify)
}

func (s *state) run(p *packet) *state {
	for _, step := range s.steps {
		step(p)
		if p.failure != noError {
			return nil
		}
	}
	var key Value
	for i := range s.key {
		k := &s.key[i]
		key = key.Append(k.value(p).and(k.mask), k.width)
	}
	for i := range s.transitions {
		if t := &s.transitions[i]; key.and(t.mask) == t.value && p.failure == noError {
			return t.next
		}
	}
	return nil
}

func (c *compiler) parser() *state {
	if len(c.Parsers) != 1 {
		c.invalid("v1model has one parser, not %d", len(c.Parsers))
		return nil
	}
	for _, e := range c.Errors {
		if i := slices.Index(parserErrors[:], decode[string](c, e[0])); i >= 0 {
			c.out.errorCodes[i] = Value{Lo: decode[uint64](c, e[1])}
		}
	}
	states := map[string]*state{}
	for _, spec := range c.Parsers[0].States {
		states[spec.Name] = &state{}
	}
	named := func(name string) *state {
		if name != "" && states[name] == nil {
			c.invalid("no parser state is named %q", name)
		}
		return states[name]
	}
	for _, spec := range c.Parsers[0].States {
		*states[spec.Name] = c.state(spec, named)
	}
	return named(c.Parsers[0].Start)
}

func (c *compiler) state(spec stateSpec, named func(string) *state) (s state) {
	for _, op := range spec.Ops {
		s.steps = append(s.steps, c.step(op))
	}
	total := 0
	for _, o := range spec.Key {
		var width int
		if o.Type == "lookahead" {
			width = int(decode[[2]uint16](c, o.Value)[1])
		} else {
			width = c.fieldRef(o).like.width
		}
		part := keyPart{c.expression(&o), ones(width), (width + 7) &^ 7}
		s.key, total = append(s.key, part), total+part.width
	}
	if total > MaxWidth {
		c.refuse("select on %d bits in state %q", total, spec.Name)
	}
	for _, t := range spec.Transitions {
		var value, mask Value
		switch {
		case t.Type == "default" || t.Value == "default":
		case t.Type == "parse_vset":
			continue // no client can fill a value set here
		case t.Type == "hexstr":
			value, mask = c.number(t.Value), ones(total)
			if t.Mask != "" {
				mask = c.number(t.Mask)
			}
		default:
			c.refuse("transition of type %q", t.Type)
		}
		s.transitions = append(s.transitions, transition{value.and(mask), mask, named(t.Next)})
	}
	return s
}

func (c *compiler) step(op operation) statement {
	args := op.Parameters
	switch counts := map[string]int{"extract": 1, "extract_VL": 2, "set": 2, "verify": 2, "advance": 1, "primitive": 1}; {
	case counts[op.Op] == 0:
		c.refuse("parser operation %q", op.Op)
		return nil
	case !c.takes(op, counts[op.Op]):
		return nil
	}
	switch op.Op {
	case "set":
		ref, value := c.fieldRef(args[0]), c.expression(&args[1])
		return func(p *packet) {
			if f, v := ref.of(p), value(p); p.failure == noError {
				p.fields[f.slot] = v.and(f.mask)
			}
		}
	case "verify":
		holds, code, slot := c.expression(&args[0]), c.expression(&args[1]), c.out.std.parserError
		return func(p *packet) {
			if !holds(p).isSet() {
				p.fields[slot] = code(p)
				p.fail(rejected)
			}
		}
	case "advance":
		bits := c.expression(&args[0])
		return func(p *packet) { p.take(0, bits(p), math.MaxInt) }
	case "primitive":
		body := c.statements([]operation{{args[0].Op, args[0].Parameters}}, "the parser")
		return func(p *packet) { p.run(body) }
	}
	return c.extract(args)
}

// take returns the next bytes: a fixed number, and so many bits more. With them all, there may be most bits.
func (p *packet) take(fixed int, more Value, most int) (taken []byte) {
	switch size := uint64(fixed) + more.Lo/8; {
	case more.Lo%8 != 0:
		p.fail(invalidArgument)
	case size > uint64(len(p.rest)):
		p.fail(packetTooShort)
	case 8*int(size) > most:
		p.fail(headerTooShort)
	default:
		taken, p.rest = p.rest[:size], p.rest[size:]
	}
	return taken
}

func (c *compiler) extract(args []operand) statement {
	var into headerRef
	var filled *stack
	switch args[0].Type {
	case "regular":
		into = c.headerRef(&args[0])
	case "stack":
		filled = c.stack(decode[string](c, args[0].Value))
		into = filled.at(func(p *packet) Value { return p.fields[filled.next] })
	default:
		c.refuse("extraction into a %q", args[0].Type)
		return nil
	}
	more, most := constant(Value{}), math.MaxInt
	if i := slices.IndexFunc(into.like.fields, func(f field) bool { return f.varbit }); i >= 0 && len(args) > 1 {
		more, most = c.expression(&args[1]), into.like.fields[i].width
	} else if i >= 0 || len(args) > 1 {
		c.invalid("header %s is extracted with the wrong number of arguments", args[0].Value)
	}
	return func(p *packet) {
		data := p.rest
		taken := p.take(into.like.size, more(p), most)
		h := into.of(p)
		if p.failure != noError {
			p.rest = data
			return
		}
		p.fill(h, taken)
		if filled != nil {
			p.fields[filled.next].Lo++
		}
	}
}

func (p *packet) fill(h *header, data []byte) {
	offset, varied := 0, len(data)-h.size
	for i := range h.fields {
		if f := &h.fields[i]; f.varbit {
			p.varbits[f.slot] = data[offset/8:][:varied]
			offset, varied = offset+8*varied, 0
		} else {
			p.fields[f.slot] = ReadBits(data, offset, f.width)
			offset += f.width
		}
	}
	p.validate(h)
}

func (c *compiler) lookahead(raw json.RawMessage) expression {
	at := decode[[2]uint16](c, raw)
	offset, width := int(at[0]), int(at[1])
	if width > MaxWidth {
		c.refuse("lookahead of %d bits", width)
	}
	return func(p *packet) Value {
		if offset+width > 8*len(p.rest) {
			p.fail(packetTooShort)
			return Value{}
		}
		return ReadBits(p.rest, offset, width)
	}
}

func (c *compiler) deparser() {
	if len(c.Deparsers) != 1 {
		c.invalid("v1model has one deparser, not %d", len(c.Deparsers))
		return
	}
	c.out.update = append(c.out.update, c.statements(c.Deparsers[0].Primitives, "the deparser")...)
	for _, name := range c.Deparsers[0].Order {
		c.out.emitted = append(c.out.emitted, c.header(name))
	}
}
