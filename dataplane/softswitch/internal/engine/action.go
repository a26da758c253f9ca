package engine

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Action is an action as one table has it.
type Action struct {
	Name string
	// Widths are those of its parameters, in bits.
	Widths []int

	body []statement
	next *node
}

// Call is an action with its arguments.
type Call struct {
	Action *Action
	Args   []Value
}

type statement func(*packet)

func (p *packet) run(statements []statement) {
	for _, s := range statements {
		s(p)
	}
}

func (c *compiler) action(id int) *Action {
	i := slices.IndexFunc(c.Actions, func(a actionSpec) bool { return a.ID == id })
	if i < 0 {
		c.invalid("no action has the id %d", id)
		return &Action{}
	}
	spec := c.Actions[i]
	a := &Action{Name: spec.Name}
	for _, param := range spec.Params {
		if param.Width < 1 || param.Width > MaxWidth {
			c.refuse("parameter %q of %d bits in action %q", param.Name, param.Width, spec.Name)
		}
		a.Widths = append(a.Widths, param.Width)
	}
	c.arity = len(a.Widths)
	for _, op := range spec.Primitives {
		primitive, ok := primitives[op.Op]
		if !ok {
			c.refuse("primitive %q in action %q", op.Op, spec.Name)
		} else if c.takes(op, primitive.parameters) {
			a.body = append(a.body, primitive.compile(c, op.Parameters))
		}
	}
	c.arity = 0
	return a
}

var primitives = map[string]struct {
	parameters int
	compile    func(*compiler, []operand) statement
}{
	"assign":                              {2, (*compiler).assign},
	"add_header":                          {1, (*compiler).addHeader},
	"remove_header":                       {1, (*compiler).removeHeader},
	"mark_to_drop":                        {1, (*compiler).markToDrop},
	"count":                               {2, (*compiler).count},
	"execute_meter":                       {3, (*compiler).executeMeter},
	"modify_field_with_hash_based_offset": {4, (*compiler).hash},
	"modify_field_rng_uniform":            {3, (*compiler).random},
	"clone_ingress_pkt_to_egress":         {2, (*compiler).clone},
}

func (c *compiler) assign(args []operand) statement {
	f, value := c.target(args[0]), c.expression(&args[1])
	return func(p *packet) { p.fields[f.slot] = value(p).and(f.mask) }
}

func (c *compiler) addHeader(args []operand) statement {
	h := c.header(decode[string](c, args[0].Value))
	return func(p *packet) {
		if p.fields[h.valid].isSet() {
			return
		}
		p.fields[h.valid] = truth(true)
		p.length += h.size
		for i := range h.fields {
			if f := &h.fields[i]; !f.varbit {
				p.fields[f.slot] = Value{}
			}
		}
	}
}

func (c *compiler) removeHeader(args []operand) statement {
	h := c.header(decode[string](c, args[0].Value))
	return func(p *packet) {
		if p.fields[h.valid].isSet() {
			p.fields[h.valid] = Value{}
			p.length -= h.size
		}
	}
}

func (c *compiler) markToDrop([]operand) statement {
	slot := c.out.std.egressSpec
	return func(p *packet) { p.fields[slot] = Value{Lo: DropPort} }
}

func array[Cell any](c *compiler, arrays map[string][]Cell, o operand) []Cell {
	name := decode[string](c, o.Value)
	cells, ok := arrays[name]
	if !ok {
		c.invalid("no %s is named %q", o.Type, name)
	}
	return cells
}

func (c *compiler) count(args []operand) statement {
	cells, index := array(c, c.out.Counters, args[0]), c.expression(&args[1])
	return func(p *packet) {
		if i := index(p).Lo; i < uint64(len(cells)) {
			cells[i].count(p)
		}
	}
}

func (c *compiler) executeMeter(args []operand) statement {
	cells, index, f := array(c, c.out.Meters, args[0]), c.expression(&args[1]), c.target(args[2])
	return func(p *packet) {
		if i := index(p).Lo; p.traced {
			p.fields[f.slot] = Value{Lo: uint64(green)}
		} else if i < uint64(len(cells)) {
			p.fields[f.slot] = Value{Lo: uint64(cells[i].mark(time.Now()))}.and(f.mask)
		}
	}
}

func (c *compiler) hash(args []operand) statement {
	f, base, size := c.target(args[0]), c.expression(&args[1]), c.expression(&args[3])
	sum := c.calculationNamed(decode[string](c, args[2].Value))
	return func(p *packet) {
		p.fields[f.slot] = Value{Lo: base(p).Lo + sum(p)%max(size(p).Lo, 1)}.and(f.mask)
	}
}

func (c *compiler) random(args []operand) statement {
	f, low, high := c.target(args[0]), c.expression(&args[1]), c.expression(&args[2])
	return func(p *packet) {
		least := low(p).Lo
		span := min(high(p).Lo-least, math.MaxUint64-1) + 1
		p.fields[f.slot] = Value{Lo: least + rand.Uint64N(span)}.and(f.mask) //nolint:gosec // samples traffic
	}
}

func (c *compiler) clone(args []operand) statement {
	session, list := c.expression(&args[0]), c.number(decode[string](c, args[1].Value)).Lo
	i := slices.IndexFunc(c.FieldLists, func(l fieldListSpec) bool { return l.ID == list })
	if i < 0 {
		c.invalid("no field list has the id %d", list)
		return nil
	}
	var kept []int
	for _, o := range c.FieldLists[i].Elements {
		kept = append(kept, c.target(o).slot)
	}
	return func(p *packet) { p.cloneSession, p.cloneKeeps = uint32(session(p).Lo), kept }
}
