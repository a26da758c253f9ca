// Package engine runs a v1model program in the JSON form that p4c writes for
// bmv2. It compiles the program to closures, and refuses by name whatever it
// does not cover.
package engine

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
)

// maxArraySize bounds the memory that a counter or meter array can claim.
const maxArraySize = 1 << 20

// compiler notes each problem and carries on with a placeholder, so that the
// user hears of all at once. A program with a problem is never run.
type compiler struct {
	program
	out      *Pipeline
	problems []string

	headers   map[string]*header
	stacks    map[string]*stack
	unions    map[string][]*header
	registers map[string]*register
	fields    map[[2]string]field
	arity     int // of the action being compiled
}

// Load compiles a program. Its tables start empty.
func Load(source []byte) (*Pipeline, error) {
	c := &compiler{
		out:       &Pipeline{Tables: map[string]*Table{}, Counters: map[string][]Counter{}, Meters: map[string][]Meter{}, Clones: map[uint32][]Replica{}, Multicast: map[uint32][]Replica{}},
		stacks:    map[string]*stack{},
		unions:    map[string][]*header{},
		registers: map[string]*register{},
		headers:   map[string]*header{},
		fields:    map[[2]string]field{},
	}
	source = bytes.TrimPrefix(source, []byte("\ufeff"))
	if err := json.Unmarshal(source, &c.program); err != nil {
		return nil, notJSON(source, err)
	}
	if v := c.Meta.Version; len(v) == 0 || v[0] != 2 {
		return nil, fmt.Errorf("the device config is not bmv2 JSON of version 2: its version is %v", v)
	}
	c.refuseAll("stack of header unions", c.UnionStacks)
	c.refuseAll("extern", c.Externs)
	c.layOut()
	c.layOutSets()
	c.arrays()
	c.out.start = c.parser()
	c.checksums()
	c.out.ingress = c.control("ingress")
	c.out.egress = c.control("egress")
	c.deparser()
	if len(c.problems) > 0 {
		const most = 20
		if more := len(c.problems) - most; more > 0 {
			c.problems = append(c.problems[:most], fmt.Sprintf("and %d more", more))
		}
		return nil, errors.New(strings.Join(c.problems, "; "))
	}
	return c.out, nil
}

func notJSON(source []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + strings.Count(string(source[:syntax.Offset]), "\n")
		return fmt.Errorf("the device config is not JSON in plain UTF-8, as p4c writes it: line %d: %w", line, err)
	}
	return fmt.Errorf("the device config is not bmv2 JSON: %w", err)
}

func (c *compiler) invalid(format string, args ...any) {
	if problem := fmt.Sprintf(format, args...); !slices.Contains(c.problems, problem) {
		c.problems = append(c.problems, problem)
	}
}

func (c *compiler) refuse(format string, args ...any) {
	c.invalid("unsupported: "+format, args...)
}

func (c *compiler) refuseAll(kind string, objects []named) {
	for _, o := range objects {
		c.refuse("%s %q", kind, o.Name)
	}
}

func decode[T any](c *compiler, raw json.RawMessage) (v T) {
	if err := json.Unmarshal(raw, &v); err != nil {
		c.invalid("malformed value %.60q", string(raw))
	}
	return v
}

func (c *compiler) number(hex string) Value {
	n, ok := new(big.Int).SetString(hex, 0)
	if !ok || n.BitLen() > MaxWidth {
		c.refuse("constant %.60q", hex)
		return Value{}
	}
	if n.Sign() < 0 {
		return Value{}.sub(ValueOf(n.Bytes()))
	}
	return ValueOf(n.Bytes())
}

// takes reports whether op has n parameters, as it should.
func (c *compiler) takes(op operation, n int) bool {
	if len(op.Parameters) != n {
		c.invalid("%q takes %d parameters, not %d", op.Op, n, len(op.Parameters))
	}
	return len(op.Parameters) == n
}

func (c *compiler) arrays() {
	sized := func(a arraySpec) int {
		if a.Size < 0 || a.Size > maxArraySize {
			c.refuse("array %q of size %d", a.Name, a.Size)
			return 0
		}
		return a.Size
	}
	for _, a := range c.Counters {
		if !a.Direct {
			c.out.Counters[a.Name] = make([]Counter, sized(a))
		}
	}
	for _, a := range c.Meters {
		if a.Direct {
			continue
		}
		cells := make([]Meter, sized(a))
		for i := range cells {
			cells[i].bytes = a.Type == "bytes"
		}
		c.out.Meters[a.Name] = cells
	}
	for _, a := range c.Registers {
		if a.Width < 1 || a.Width > MaxWidth {
			c.refuse("register %q of %d bits", a.Name, a.Width)
		}
		c.registers[a.Name] = &register{cells: make([]Value, sized(a)), mask: ones(a.Width)}
	}
}
