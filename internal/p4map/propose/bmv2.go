package propose

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// compiled is the part of a bmv2 JSON that says what names are for. The zero value knows nothing.
type compiled struct {
	Actions []struct {
		ID          int
		Name        string
		RuntimeData []struct{ Name string } `json:"runtime_data"`
		Primitives  []operation
	}
	Parsers []struct {
		States []struct {
			Ops         []operation `json:"parser_ops"`
			Key         []operand   `json:"transition_key"`
			Transitions []struct{ Value json.RawMessage }
		} `json:"parse_states"`
	}
	Pipelines []struct {
		Tables []struct {
			Name string
			Key  []struct {
				Name   string
				Target []string
			}
			Default struct {
				ActionID int `json:"action_id"`
			} `json:"default_entry"`
		}
		Conditionals []struct {
			Expression operand
			TrueNext   string `json:"true_next"`
		}
	}
}

type operation struct {
	Op         string
	Parameters []operand
}

type operand struct {
	Type  string
	Value json.RawMessage
}

func parseCompiled(data []byte) (c compiled, err error) {
	if len(data) == 0 {
		return c, nil
	}
	if err := json.Unmarshal(data, &c); err != nil {
		return c, fmt.Errorf("the device config is not the JSON that p4c makes for bmv2: %w", err)
	}
	return c, nil
}

// field is empty for any other operand.
func (o operand) field() string {
	var parts []string
	if o.Type != "field" || json.Unmarshal(o.Value, &parts) != nil {
		return ""
	}
	return strings.Join(parts, ".")
}

func hexNumber(raw json.RawMessage) (uint64, bool) {
	n, err := strconv.ParseUint(strings.Trim(string(raw), `"`), 0, 64)
	return n, err == nil
}

func (o operand) constant() (uint64, bool) {
	n, ok := hexNumber(o.Value)
	return n, ok && o.Type == "hexstr"
}

// assigns returns the two sides of an assignment.
func (o operation) assigns() (field string, value operand) {
	if o.Op != "assign" && o.Op != "set" || len(o.Parameters) != 2 {
		return "", value
	}
	return o.Parameters[0].field(), o.Parameters[1]
}

// paramTarget is the field that an action puts a parameter in.
func (c *compiled) paramTarget(action, param string) string {
	for _, a := range c.Actions {
		for _, o := range a.Primitives {
			field, value := o.assigns()
			if i, ok := hexNumber(value.Value); ok && a.Name == action && value.Type == "runtime_data" && i < uint64(len(a.RuntimeData)) && a.RuntimeData[i].Name == param {
				return field
			}
		}
	}
	return ""
}

func (c *compiled) keyTarget(table, key string) string {
	for _, p := range c.Pipelines {
		for _, t := range p.Tables {
			for _, k := range t.Key {
				if t.Name == table && k.Name == key {
					return strings.Join(k.Target, ".")
				}
			}
		}
	}
	return ""
}

func (c *compiled) defaultAction(table string) string {
	for _, p := range c.Pipelines {
		for _, t := range p.Tables {
			for _, a := range c.Actions {
				if t.Name == table && a.ID == t.Default.ActionID {
					return a.Name
				}
			}
		}
	}
	return ""
}

func (c *compiled) drops(action string) bool {
	for _, a := range c.Actions {
		for _, o := range a.Primitives {
			if a.Name == action && (o.Op == "mark_to_drop" || o.Op == "drop") {
				return true
			}
		}
	}
	return false
}

// initial is the constant that the parser gives a field.
func (c *compiled) initial(field string) (n uint64) {
	for _, p := range c.Parsers {
		for _, s := range p.States {
			for _, o := range s.Ops {
				if to, value := o.assigns(); to == field && to != "" {
					n, _ = value.constant()
				}
			}
		}
	}
	return n
}

// leadingTo is the constant that a field is compared with in front of a table.
func (c *compiled) leadingTo(table, field string) (uint64, bool) {
	for _, p := range c.Pipelines {
		for _, condition := range p.Conditionals {
			var test struct {
				Op          string
				Left, Right operand
			}
			if condition.TrueNext == table && json.Unmarshal(condition.Expression.Value, &test) == nil && test.Op == "==" && test.Left.field() == field && field != "" {
				return test.Right.constant()
			}
		}
	}
	return 0, false
}

// password is what the parser demands of a packet from the CPU besides its port, if that has 9 to 16 bits.
func (c *compiled) password() (uint64, bool) {
	const hexDigits = len(`"0x00000000"`)
	for _, p := range c.Parsers {
		for _, s := range p.States {
			if len(s.Key) == 2 && len(s.Transitions) > 1 && s.Key[0].field() == ingressPort && len(s.Transitions[0].Value) == hexDigits {
				n, ok := hexNumber(s.Transitions[0].Value)
				return n & 0xffff, ok
			}
		}
	}
	return 0, false
}

// cpuPort is the one whose packets the parser treats apart, or else the one that a punt sends to.
func (c *compiled) cpuPort() (uint64, bool) {
	for _, p := range c.Parsers {
		for _, s := range p.States {
			if len(s.Key) == 1 && len(s.Transitions) > 1 && s.Key[0].field() == ingressPort {
				return hexNumber(s.Transitions[0].Value)
			}
		}
	}
	for _, a := range c.Actions {
		for _, o := range a.Primitives {
			if field, value := o.assigns(); field == egressSpec && value.Type == "hexstr" && punting.MatchString(a.Name) {
				return value.constant()
			}
		}
	}
	return 0, false
}
