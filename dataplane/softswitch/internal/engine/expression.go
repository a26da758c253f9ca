package engine

// An expression yields a number; truth values are 0 and 1.
type expression func(*packet) Value

// term is the value of an "expression" operand: another operand, or an operator with its own.
type term struct {
	operand
	Op        string   `json:"op"`
	Left      *operand `json:"left"`
	Right     *operand `json:"right"`
	Condition *operand `json:"cond"`
}

func constant(v Value) expression { return func(*packet) Value { return v } }

func (c *compiler) expression(o *operand) expression {
	if o == nil {
		c.invalid("an operator lacks an operand")
		return nil
	}
	switch o.Type {
	case "field":
		slot := c.field(o.Value).slot
		return func(p *packet) Value { return p.fields[slot] }
	case "hexstr":
		return constant(c.number(decode[string](c, o.Value)))
	case "bool":
		return constant(truth(decode[bool](c, o.Value)))
	case "runtime_data", "local":
		i := decode[int](c, o.Value)
		if i < 0 || i >= c.arity {
			c.invalid("there is no action parameter %d", i)
		}
		return func(p *packet) Value { return p.args[i] }
	case "expression":
		t := decode[term](c, o.Value)
		if t.Op == "" {
			return c.expression(&t.operand)
		}
		return c.operator(t)
	}
	c.refuse("operand of type %q", o.Type)
	return nil
}

func (c *compiler) operator(t term) expression {
	switch t.Op {
	case "b2d":
		return c.expression(t.Right)
	case "d2b":
		r := c.expression(t.Right)
		return func(p *packet) Value { return truth(r(p).isSet()) }
	case "not":
		r := c.expression(t.Right)
		return func(p *packet) Value { return truth(!r(p).isSet()) }
	case "~":
		r := c.expression(t.Right)
		return func(p *packet) Value { return r(p).not() }
	case "?":
		condition, l, r := c.expression(t.Condition), c.expression(t.Left), c.expression(t.Right)
		return func(p *packet) Value {
			if condition(p).isSet() {
				return l(p)
			}
			return r(p)
		}
	}
	combine, ok := binaryOperators[t.Op]
	if !ok {
		c.refuse("operator %q", t.Op)
		return nil
	}
	return combine(c.expression(t.Left), c.expression(t.Right))
}

var binaryOperators = map[string]func(l, r expression) expression{
	"+":  func(l, r expression) expression { return func(p *packet) Value { return l(p).add(r(p)) } },
	"-":  func(l, r expression) expression { return func(p *packet) Value { return l(p).sub(r(p)) } },
	"&":  func(l, r expression) expression { return func(p *packet) Value { return l(p).and(r(p)) } },
	"|":  func(l, r expression) expression { return func(p *packet) Value { return l(p).or(r(p)) } },
	"^":  func(l, r expression) expression { return func(p *packet) Value { return l(p).xor(r(p)) } },
	"<<": func(l, r expression) expression { return func(p *packet) Value { return l(p).shl(r(p).distance()) } },
	">>": func(l, r expression) expression { return func(p *packet) Value { return l(p).shr(r(p).distance()) } },
	"==": func(l, r expression) expression { return func(p *packet) Value { return truth(l(p) == r(p)) } },
	"!=": func(l, r expression) expression { return func(p *packet) Value { return truth(l(p) != r(p)) } },
	"<":  func(l, r expression) expression { return func(p *packet) Value { return truth(l(p).less(r(p))) } },
	">":  func(l, r expression) expression { return func(p *packet) Value { return truth(r(p).less(l(p))) } },
	"<=": func(l, r expression) expression { return func(p *packet) Value { return truth(!r(p).less(l(p))) } },
	">=": func(l, r expression) expression { return func(p *packet) Value { return truth(!l(p).less(r(p))) } },
	"and": func(l, r expression) expression {
		return func(p *packet) Value { return truth(l(p).isSet() && r(p).isSet()) }
	},
	"or": func(l, r expression) expression {
		return func(p *packet) Value { return truth(l(p).isSet() || r(p).isSet()) }
	},
}
