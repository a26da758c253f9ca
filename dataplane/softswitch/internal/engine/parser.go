package engine

import "slices"

// A step of the parser reports false where the packet is too short for it.
// As in v1model, parsing then stops and the packet goes on with what it has.
type step func(*packet) bool

type state struct {
	steps       []step
	key         []field
	transitions []transition
}

type transition struct {
	value, mask Value
	next        *state
}

func (s *state) run(p *packet) *state {
	for _, step := range s.steps {
		if !step(p) {
			return nil
		}
	}
	var key Value
	for i := range s.key {
		key = key.Append(p.fields[s.key[i].slot], wholeBytes(s.key[i].width))
	}
	for i := range s.transitions {
		if t := &s.transitions[i]; key.and(t.mask) == t.value {
			return t.next
		}
	}
	return nil
}

func wholeBytes(width int) int { return (width + 7) &^ 7 }

// graph builds each node of a parser or control once, and refuses loops.
type graph[Node any] struct {
	c     *compiler
	build func(name string) *Node
	built map[string]*Node // nil while the node is being built
}

func (g *graph[Node]) node(name string) *Node {
	if name == "" {
		return nil
	}
	if n, seen := g.built[name]; seen {
		if n == nil {
			g.c.refuse("loop through %q", name)
		}
		return n
	}
	g.built[name] = nil
	g.built[name] = g.build(name)
	return g.built[name]
}

func (c *compiler) parser() *state {
	if len(c.Parsers) != 1 {
		c.invalid("v1model has one parser, not %d", len(c.Parsers))
		return nil
	}
	specs := c.Parsers[0].States
	g := &graph[state]{c: c, built: map[string]*state{}}
	g.build = func(name string) *state {
		i := slices.IndexFunc(specs, func(s stateSpec) bool { return s.Name == name })
		if i < 0 {
			c.invalid("no parser state is named %q", name)
			return &state{}
		}
		return c.state(specs[i], g)
	}
	return g.node(c.Parsers[0].Start)
}

func (c *compiler) state(spec stateSpec, g *graph[state]) *state {
	s := &state{}
	for _, op := range spec.Ops {
		s.steps = append(s.steps, c.step(op))
	}
	width := 0
	for _, o := range spec.Key {
		f := c.target(o)
		s.key, width = append(s.key, f), width+wholeBytes(f.width)
	}
	if width > MaxWidth {
		c.refuse("select on %d bits in state %q", width, spec.Name)
	}
	for _, t := range spec.Transitions {
		var value, mask Value
		switch t.Type {
		case "default":
		case "hexstr":
			value, mask = c.number(t.Value), ones(MaxWidth)
			if t.Mask != "" {
				mask = c.number(t.Mask)
			}
		default:
			c.refuse("transition of type %q", t.Type)
		}
		s.transitions = append(s.transitions, transition{value.and(mask), mask, g.node(t.Next)})
	}
	return s
}

func (c *compiler) step(op operation) step {
	switch op.Op {
	case "extract":
		if c.takes(op, 1) {
			return extract(c.extracted(op.Parameters[0], false))
		}
	case "extract_VL":
		if c.takes(op, 2) {
			return extractVarbit(c.extracted(op.Parameters[0], true), c.expression(&op.Parameters[1]))
		}
	case "set":
		if c.takes(op, 2) {
			return c.set(op)
		}
	default:
		c.refuse("parser operation %q", op.Op)
	}
	return nil
}

func (c *compiler) extracted(o operand, varbit bool) *header {
	if o.Type != "regular" {
		c.refuse("extraction into a %q", o.Type)
		return &header{}
	}
	name := decode[string](c, o.Value)
	h := c.header(name)
	if varbit != slices.ContainsFunc(h.fields, func(f field) bool { return f.varbit }) {
		c.invalid("header %q is extracted with the wrong number of arguments", name)
	}
	return h
}

func extract(h *header) step {
	return func(p *packet) bool {
		if len(p.rest) < h.size {
			return false
		}
		offset := 0
		for i := range h.fields {
			f := &h.fields[i]
			p.fields[f.slot] = ReadBits(p.rest, offset, f.width)
			offset += f.width
		}
		p.fields[h.valid], p.rest = truth(true), p.rest[h.size:]
		return true
	}
}

func extractVarbit(h *header, width expression) step {
	return func(p *packet) bool {
		f, bits := &h.fields[0], width(p).Lo
		if bits%8 != 0 || bits > uint64(f.width) || bits/8 > uint64(len(p.rest)) {
			return false
		}
		p.fields[h.valid], p.varbits[f.slot], p.rest = truth(true), p.rest[:bits/8], p.rest[bits/8:]
		return true
	}
}

func (c *compiler) set(op operation) step {
	source := op.Parameters[1]
	if source.Type != "lookahead" {
		assign := c.assign(op.Parameters)
		return func(p *packet) bool { assign(p); return true }
	}
	f, at := c.target(op.Parameters[0]), decode[[2]uint16](c, source.Value)
	offset, width := int(at[0]), int(at[1])
	return func(p *packet) bool {
		if offset+width > 8*len(p.rest) {
			return false
		}
		p.fields[f.slot] = ReadBits(p.rest, offset, width).and(f.mask)
		return true
	}
}

func (c *compiler) deparser() {
	if len(c.Deparsers) != 1 {
		c.invalid("v1model has one deparser, not %d", len(c.Deparsers))
		return
	}
	for _, op := range c.Deparsers[0].Primitives {
		c.refuse("primitive %q in the deparser", op.Op)
	}
	for _, name := range c.Deparsers[0].Order {
		c.out.emitted = append(c.out.emitted, c.header(name))
	}
}
