package engine

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
)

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
		if i := index(p).Lo; i < uint64(len(cells)) {
			p.fields[f.slot] = Value{Lo: uint64(cells[i].mark(p))}.and(f.mask)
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

// A repeat asks for another pass of a packet, which keeps some of its metadata.
type repeat struct {
	asked bool
	keeps []int
}

// kept returns the slots of the field list, if there is one.
func (c *compiler) kept(args []operand) (slots []int) {
	for _, arg := range args {
		id := c.number(decode[string](c, arg.Value)).Lo
		i := slices.IndexFunc(c.FieldLists, func(l fieldListSpec) bool { return l.ID == id })
		if i < 0 {
			c.invalid("no field list has the id %d", id)
			return nil
		}
		for _, o := range c.FieldLists[i].Elements {
			slots = append(slots, c.target(o).slot)
		}
	}
	return slots
}

func (c *compiler) clone(args []operand) statement {
	session, keeps := c.expression(&args[0]), c.kept(args[1:])
	return func(p *packet) { p.cloneSession, p.clone = uint32(session(p).Lo), repeat{true, keeps} }
}

func again(which func(*packet) *repeat) func(*compiler, []operand) statement {
	return func(c *compiler, args []operand) statement {
		keeps := c.kept(args)
		return func(p *packet) { *which(p) = repeat{true, keeps} }
	}
}

type register struct {
	mu    sync.Mutex
	cells []Value
	mask  Value
}

func (c *compiler) register(o operand) *register {
	name := decode[string](c, o.Value)
	if c.registers[name] == nil {
		c.invalid("no register is named %q", name)
	}
	return c.registers[name]
}

func (c *compiler) readRegister(args []operand) statement {
	f, r, index := c.target(args[0]), c.register(args[1]), c.expression(&args[2])
	return func(p *packet) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if i := index(p).Lo; i < uint64(len(r.cells)) {
			p.fields[f.slot] = r.cells[i].and(f.mask)
		}
	}
}

func (c *compiler) writeRegister(args []operand) statement {
	r, index, value := c.register(args[0]), c.expression(&args[1]), c.expression(&args[2])
	return func(p *packet) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if i := index(p).Lo; i < uint64(len(r.cells)) && !p.traced {
			r.cells[i] = value(p).and(r.mask)
		}
	}
}
