package engine

import (
	"slices"
	"strconv"
	"strings"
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
	a.body = c.statements(spec.Primitives, "action "+strconv.Quote(spec.Name))
	c.arity = 0
	return a
}

// maxSteps ends an action whose loop would hold the switch for ever.
const maxSteps = 1 << 16

// statements makes a single one of operations among which there are jumps.
func (c *compiler) statements(ops []operation, where string) []statement {
	var body []statement
	for _, op := range ops {
		primitive, ok := primitives[op.Op]
		if n := len(op.Parameters); !ok {
			c.refuse("primitive %q in %s", op.Op, where)
		} else if n < primitive.least || n > primitive.most {
			c.invalid("%q takes %d parameters, not %d", op.Op, primitive.most, n)
		} else {
			body = append(body, primitive.compile(c, op.Parameters))
		}
	}
	if !slices.ContainsFunc(ops, func(op operation) bool { return strings.HasPrefix(op.Op, "_jump") }) {
		return body
	}
	return []statement{func(p *packet) {
		for at, steps := uint64(0), 0; at < uint64(len(body)) && steps < maxSteps; at, steps = p.jump, steps+1 {
			p.jump = at + 1
			body[at](p)
		}
	}}
}

var primitives = map[string]struct {
	least, most int // parameters
	compile     func(*compiler, []operand) statement
}{
	"assign":                              {2, 2, (*compiler).assign},
	"assign_VL":                           {2, 2, (*compiler).assignVarbit},
	"assign_header":                       {2, 2, (*compiler).assignHeader},
	"assign_union":                        {2, 2, (*compiler).assignUnion},
	"assign_header_stack":                 {2, 2, (*compiler).assignStack},
	"push":                                {2, 2, shiftStack(1)},
	"pop":                                 {2, 2, shiftStack(-1)},
	"add_header":                          {1, 1, (*compiler).addHeader},
	"remove_header":                       {1, 1, (*compiler).removeHeader},
	"mark_to_drop":                        {1, 1, (*compiler).markToDrop},
	"drop":                                {0, 0, (*compiler).markToDrop},
	"exit":                                {0, 0, always(func(p *packet) { p.exited = true })},
	"_jump":                               {1, 1, (*compiler).jump},
	"_jump_if_zero":                       {2, 2, (*compiler).jump},
	"count":                               {2, 2, (*compiler).count},
	"execute_meter":                       {3, 3, (*compiler).executeMeter},
	"register_read":                       {3, 3, (*compiler).readRegister},
	"register_write":                      {3, 3, (*compiler).writeRegister},
	"modify_field_with_hash_based_offset": {4, 4, (*compiler).hash},
	"modify_field_rng_uniform":            {3, 3, (*compiler).random},
	"clone_ingress_pkt_to_egress":         {1, 2, (*compiler).clone},
	"clone_egress_pkt_to_egress":          {1, 2, (*compiler).clone},
	"resubmit":                            {0, 1, again(func(p *packet) *repeat { return &p.resubmit })},
	"recirculate":                         {0, 1, again(func(p *packet) *repeat { return &p.recirculate })},
	"truncate":                            {1, 1, (*compiler).truncate},
	// No client can ask for digests here, and there is no log.
	"generate_digest": {2, 2, always(func(*packet) {})},
	"log_msg":         {1, 2, always(func(*packet) {})},
}

func always(s statement) func(*compiler, []operand) statement {
	return func(*compiler, []operand) statement { return s }
}

func (c *compiler) assign(args []operand) statement {
	value := c.expression(&args[1])
	if args[0].Type == "field" {
		f := c.target(args[0])
		return func(p *packet) { p.fields[f.slot] = value(p).and(f.mask) }
	}
	ref := c.fieldRef(args[0])
	return func(p *packet) {
		if f := ref.of(p); f != nil {
			p.fields[f.slot] = value(p).and(f.mask)
		}
	}
}

func (c *compiler) assignVarbit(args []operand) statement {
	to, from := c.anyField(decode[[2]string](c, args[0].Value)), c.anyField(decode[[2]string](c, args[1].Value))
	if !to.varbit || !from.varbit {
		c.invalid("assign_VL is for varbits")
	}
	return func(p *packet) { p.varbits[to.slot] = p.varbits[from.slot] }
}

func (c *compiler) jump(args []operand) statement {
	stay, to := constant(Value{}), c.expression(&args[len(args)-1])
	if len(args) > 1 {
		stay = c.expression(&args[0])
	}
	return func(p *packet) {
		if !stay(p).isSet() {
			p.jump = to(p).Lo
		}
	}
}

func (c *compiler) addHeader(args []operand) statement {
	ref := c.headerRef(&args[0])
	return func(p *packet) {
		h := ref.of(p)
		if h == nil || p.fields[h.valid].isSet() {
			return
		}
		p.validate(h)
		p.length += h.size
		for i := range h.fields {
			if f := &h.fields[i]; !f.varbit {
				p.fields[f.slot] = Value{}
			}
		}
	}
}

func (c *compiler) removeHeader(args []operand) statement {
	ref := c.headerRef(&args[0])
	return func(p *packet) {
		if h := ref.of(p); h != nil && p.fields[h.valid].isSet() {
			p.fields[h.valid] = Value{}
			p.length -= h.size
		}
	}
}

func (c *compiler) markToDrop(args []operand) statement {
	std := c.out.std
	if len(args) > 0 { // it may be an action's copy of the standard metadata
		name := decode[string](c, args[0].Value)
		std.egressSpec, std.group = c.fieldNamed([2]string{name, "egress_spec"}).slot, c.fieldNamed([2]string{name, "mcast_grp"}).slot
	}
	return func(p *packet) { p.fields[std.egressSpec], p.fields[std.group] = Value{Lo: DropPort}, Value{} }
}

func (c *compiler) truncate(args []operand) statement {
	length := c.expression(&args[0])
	return func(p *packet) { p.longest = length(p).Lo }
}
