package engine

import (
	"cmp"
	"slices"
)

// stack is a header stack. The slot next counts the headers that the parser has filled.
type stack struct {
	headers []*header
	next    int
}

func (c *compiler) layOutSets() {
	members := func(spec setSpec) (list []*header) {
		for _, id := range spec.Headers {
			if i := slices.IndexFunc(c.Headers, func(h headerSpec) bool { return h.ID == id }); i >= 0 {
				list = append(list, c.header(c.Headers[i].Name))
			} else {
				c.invalid("no header has the id %d", id)
			}
		}
		return list
	}
	for _, spec := range c.HeaderStacks {
		s := &stack{members(spec), c.newSlot()}
		for _, h := range s.headers {
			c.mustBeAlike(h, s.headers[0])
		}
		c.stacks[spec.Name] = s
	}
	for _, spec := range c.HeaderUnions {
		c.unions[spec.Name] = members(spec)
		for _, h := range c.unions[spec.Name] {
			h.union = c.unions[spec.Name]
		}
	}
}

func (c *compiler) mustBeAlike(a, b *header) {
	if !slices.EqualFunc(a.fields, b.fields, func(a, b field) bool { return a.varbit == b.varbit && a.width == b.width }) {
		c.invalid("headers of different types stand in one another's place")
	}
}

func (c *compiler) stack(name string) *stack {
	s := c.stacks[name]
	if s == nil || len(s.headers) == 0 {
		c.invalid("no header stack is named %q", name)
		return &stack{headers: []*header{{}}}
	}
	return s
}

// A headerRef is a header that may be known only once there is a packet. It is nil beyond the end of its stack.
type headerRef struct {
	of func(*packet) *header
	// like has the same fields.
	like *header
}

func (c *compiler) headerRef(o *operand) headerRef {
	if o == nil || o.Type != "expression" {
		h := c.header(decode[string](c, cmp.Or(o, new(operand)).Value))
		return headerRef{func(*packet) *header { return h }, h}
	}
	t := decode[term](c, o.Value)
	if t.Op == "" {
		return c.headerRef(&operand{Type: t.Type, Value: t.Value})
	}
	if t.Op != "dereference_header_stack" || t.Left == nil {
		c.refuse("operator %q in the place of a header", t.Op)
		return headerRef{like: &header{}}
	}
	return c.stack(decode[string](c, t.Left.Value)).at(c.expression(c.right(t)))
}

func (s *stack) at(index expression) headerRef {
	return headerRef{func(p *packet) *header {
		if i := index(p); i.Hi == 0 && i.Lo < uint64(len(s.headers)) {
			return s.headers[i.Lo]
		}
		p.fail(stackOutOfBounds)
		return nil
	}, s.headers[0]}
}

func (s *stack) last() headerRef {
	return s.at(func(p *packet) Value { return p.fields[s.next].sub(Value{Lo: 1}) })
}

// A fieldRef is to a field what a headerRef is to a header.
type fieldRef struct {
	of   func(*packet) *field
	like field
}

func (c *compiler) fieldOf(h headerRef, i int) fieldRef {
	if i < 0 || i >= len(h.like.fields) || h.like.fields[i].varbit {
		c.invalid("a header has no plain field %d", i)
		return fieldRef{}
	}
	return fieldRef{func(p *packet) *field {
		if found := h.of(p); found != nil {
			return &found.fields[i]
		}
		return nil
	}, h.like.fields[i]}
}

// fieldRef takes a field of any kind: a plain one, one of a stack's last header, or one at an index.
func (c *compiler) fieldRef(o operand) fieldRef {
	switch o.Type {
	case "stack_field":
		name := decode[[2]string](c, o.Value)
		s := c.stack(name[0])
		return c.fieldOf(s.last(), slices.Index(s.headers[0].fields, c.fields[[2]string{name[0] + "[0]", name[1]}]))
	case "expression":
		switch t := decode[term](c, o.Value); t.Op {
		case "":
			return c.fieldRef(operand{Type: t.Type, Value: t.Value})
		case "access_field":
			return c.fieldOf(c.headerRef(t.Left), decode[int](c, t.Right))
		}
	}
	f := c.target(o)
	return fieldRef{func(*packet) *field { return &f }, f}
}

func (p *packet) validate(h *header) {
	for _, other := range h.union {
		p.fields[other.valid] = Value{}
	}
	p.fields[h.valid] = truth(true)
}

func (p *packet) copyHeader(to, from *header) {
	if !p.fields[from.valid].isSet() {
		p.fields[to.valid] = Value{}
		return
	}
	p.validate(to)
	for i, f := range to.fields {
		if f.varbit {
			p.varbits[f.slot] = p.varbits[from.fields[i].slot]
		} else {
			p.fields[f.slot] = p.fields[from.fields[i].slot]
		}
	}
}

func (c *compiler) assignHeader(args []operand) statement {
	to, from := c.headerRef(&args[0]), c.headerRef(&args[1])
	c.mustBeAlike(to.like, from.like)
	return func(p *packet) {
		if to, from := to.of(p), from.of(p); to != nil && from != nil {
			p.copyHeader(to, from)
		}
	}
}

func (c *compiler) copyAll(to, from []*header) statement {
	if len(to) != len(from) {
		c.invalid("stacks or unions of different sizes are assigned")
		return nil
	}
	for i := range to {
		c.mustBeAlike(to[i], from[i])
	}
	return func(p *packet) {
		for i := range to {
			p.copyHeader(to[i], from[i])
		}
	}
}

func (c *compiler) assignUnion(args []operand) statement {
	return c.copyAll(c.unions[decode[string](c, args[0].Value)], c.unions[decode[string](c, args[1].Value)])
}

func (c *compiler) assignStack(args []operand) statement {
	to, from := c.stack(decode[string](c, args[0].Value)), c.stack(decode[string](c, args[1].Value))
	copyAll := c.copyAll(to.headers, from.headers)
	return func(p *packet) {
		copyAll(p)
		p.fields[to.next] = p.fields[from.next]
	}
}

// shiftStack pushes at the front with a direction of 1, and pops with -1 (P4_16, section 8.18).
func shiftStack(direction int) func(*compiler, []operand) statement {
	return func(c *compiler, args []operand) statement {
		s, count := c.stack(decode[string](c, args[0].Value)), c.expression(&args[1])
		order := slices.Clone(s.headers)
		if direction > 0 {
			slices.Reverse(order)
		}
		return func(p *packet) {
			n := int(min(count(p).Lo, uint64(len(order))))
			for i, h := range order {
				if i+n < len(order) {
					p.copyHeader(h, order[i+n])
				} else {
					p.fields[h.valid] = Value{}
				}
			}
			p.fields[s.next].Lo = uint64(min(max(int(p.fields[s.next].Lo)+direction*n, 0), len(order)))
		}
	}
}
