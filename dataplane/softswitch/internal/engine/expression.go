package engine

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
)

// An expression yields a number; truth values are 0 and 1.
type expression func(*packet) Value

// term is the value of an "expression" operand: another operand, or an operator with its own.
type term struct {
	Type  string          `json:"type"`
	Value json.RawMessage `json:"value"`
	Op    string          `json:"op"`
	Left  *operand        `json:"left"`
	// Right is an operand, but for access_field, where it is a number.
	Right     json.RawMessage `json:"right"`
	Condition *operand        `json:"cond"`
}

func constant(v Value) expression { return func(*packet) Value { return v } }

func (c *compiler) expression(o *operand) expression {
	e, _ := c.typed(o)
	return e
}

func (c *compiler) right(t term) *operand { return decode[*operand](c, t.Right) }

// typed also says whether the number may be negative, in two's complement.
func (c *compiler) typed(o *operand) (_ expression, signed bool) {
	if o == nil {
		c.invalid("an operator lacks an operand")
		return nil, false
	}
	switch o.Type {
	case "field":
		if f := c.field(o.Value); !f.signed {
			slot := f.slot
			return func(p *packet) Value { return p.fields[slot] }, false
		}
		return c.read(*o)
	case "stack_field":
		return c.read(*o)
	case "hexstr":
		text := decode[string](c, o.Value)
		return constant(c.number(text)), strings.HasPrefix(text, "-")
	case "bool":
		return constant(truth(decode[bool](c, o.Value))), false
	case "runtime_data", "local":
		i := decode[int](c, o.Value)
		if i < 0 || i >= c.arity {
			c.invalid("there is no action parameter %d", i)
		}
		return func(p *packet) Value { return p.args[i] }, false
	case "lookahead":
		return c.lookahead(o.Value), false
	case "expression":
		switch t := decode[term](c, o.Value); t.Op {
		case "":
			return c.typed(&operand{Type: t.Type, Value: t.Value})
		case "access_field":
			return c.read(*o)
		default:
			return c.operator(t)
		}
	}
	c.refuse("operand of type %q", o.Type)
	return nil, false
}

func (c *compiler) read(o operand) (_ expression, signed bool) {
	ref := c.fieldRef(o)
	return func(p *packet) Value {
		switch f := ref.of(p); {
		case f == nil:
			return Value{}
		case f.signed:
			return p.fields[f.slot].extend(uint(f.width))
		default:
			return p.fields[f.slot]
		}
	}, ref.like.signed
}

func (c *compiler) operator(t term) (_ expression, signed bool) {
	if e := c.aboutHeaders(t); e != nil {
		return e, false
	}
	r, signedRight := c.typed(c.right(t))
	switch {
	case t.Op == "b2d":
		return r, false
	case t.Op == "d2b":
		return func(p *packet) Value { return truth(r(p).isSet()) }, false
	case t.Op == "not":
		return func(p *packet) Value { return truth(!r(p).isSet()) }, false
	case t.Op == "~":
		return func(p *packet) Value { return r(p).not() }, signedRight
	case t.Op == "-" && t.Left == nil:
		return func(p *packet) Value { return Value{}.sub(r(p)) }, signedRight
	}
	l, signedLeft := c.typed(t.Left)
	signed = signedLeft || signedRight
	if t.Op == "?" {
		condition := c.expression(t.Condition)
		return func(p *packet) Value {
			if condition(p).isSet() {
				return l(p)
			}
			return r(p)
		}, signed
	}
	if cast := casts[t.Op]; cast != nil {
		return func(p *packet) Value { return cast(l(p), r(p).distance()) }, t.Op != "usat_cast"
	}
	combine, ok := binaryOperators[t.Op]
	switch {
	case !ok:
		c.refuse("operator %q", t.Op)
		return nil, false
	case t.Op == ">>" && signedLeft:
		return func(p *packet) Value { return l(p).sar(r(p).distance()) }, true
	case signed && slices.Contains([]string{"<", ">", "<=", ">="}, t.Op):
		// With their top bits flipped, signed numbers are in the order of unsigned ones.
		flip, top := binaryOperators["^"], constant(Value{Hi: 1 << 63})
		return combine(flip(l, top), flip(r, top)), false
	case t.Op == "&":
		signed = signedLeft && signedRight
	}
	return combine(l, r), signed
}

// aboutHeaders is nil for an operator that takes numbers.
func (c *compiler) aboutHeaders(t term) expression {
	name := func() string { return decode[string](c, cmp.Or(c.right(t), new(operand)).Value) }
	switch t.Op {
	case "valid":
		ref := c.headerRef(c.right(t))
		return func(p *packet) Value {
			h := ref.of(p)
			return truth(h != nil && p.fields[h.valid].isSet())
		}
	case "valid_union":
		union := c.unions[name()]
		return func(p *packet) Value {
			return truth(slices.ContainsFunc(union, func(h *header) bool { return p.fields[h.valid].isSet() }))
		}
	case "size_stack":
		s := c.stack(name())
		return func(p *packet) Value { return p.fields[s.next] }
	case "last_stack_index":
		s := c.stack(name())
		return func(p *packet) Value { return p.fields[s.next].sub(Value{Lo: 1}) }
	}
	return nil
}

// casts fit a number, which may be negative, into so many bits.
var casts = map[string]func(v Value, width uint) Value{
	"two_comp_mod": Value.extend,
	"sat_cast": func(v Value, width uint) Value {
		switch most := ones(int(width) - 1); {
		case v.extend(width) == v:
			return v
		case v.negative():
			return most.not()
		default:
			return most
		}
	},
	"usat_cast": func(v Value, width uint) Value {
		if most := ones(int(width)); v.negative() {
			return Value{}
		} else if most.less(v) {
			return most
		}
		return v
	},
}

var binaryOperators = map[string]func(l, r expression) expression{
	"+":  func(l, r expression) expression { return func(p *packet) Value { return l(p).add(r(p)) } },
	"-":  func(l, r expression) expression { return func(p *packet) Value { return l(p).sub(r(p)) } },
	"*":  func(l, r expression) expression { return func(p *packet) Value { return l(p).mul(r(p)) } },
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
