package engine

import "encoding/json"

// program is the JSON that p4c writes for bmv2, as far as we read it.
type program struct {
	Meta struct {
		Version []int `json:"version"`
	} `json:"__meta__"`
	HeaderTypes  []headerTypeSpec     `json:"header_types"`
	Headers      []headerSpec         `json:"headers"`
	FieldLists   []fieldListSpec      `json:"field_lists"`
	Parsers      []parserSpec         `json:"parsers"`
	Deparsers    []deparserSpec       `json:"deparsers"`
	Meters       []arraySpec          `json:"meter_arrays"`
	Counters     []arraySpec          `json:"counter_arrays"`
	Calculations []calculationSpec    `json:"calculations"`
	Checksums    []checksumSpec       `json:"checksums"`
	Actions      []actionSpec         `json:"actions"`
	Pipelines    []controlSpec        `json:"pipelines"`
	HeaderStacks []setSpec            `json:"header_stacks"`
	HeaderUnions []setSpec            `json:"header_unions"`
	Registers    []arraySpec          `json:"register_arrays"`
	Errors       [][2]json.RawMessage `json:"errors"` // name, code

	// These are read only to be refused.
	UnionStacks []named `json:"header_union_stacks"`
	Externs     []named `json:"extern_instances"`
}

// setSpec is a stack or a union.
type setSpec struct {
	Name    string `json:"name"`
	Headers []int  `json:"header_ids"`
}

type named struct {
	Name string `json:"name"`
}

// operand is a value whose shape depends on its type.
type operand struct {
	Type  string          `json:"type"`
	Value json.RawMessage `json:"value"`
	// Width is that of a constant in a hash.
	Width int `json:"bitwidth"`
	// The operand of the parser's "primitive" is an operation.
	Op         string    `json:"op"`
	Parameters []operand `json:"parameters"`
}

// operation is a primitive of an action or of a parser state.
type operation struct {
	Op         string    `json:"op"`
	Parameters []operand `json:"parameters"`
}

type headerTypeSpec struct {
	Name      string              `json:"name"`
	Fields    [][]json.RawMessage `json:"fields"` // name, width or "*", signed
	MaxLength int                 `json:"max_length"`
}

type headerSpec struct {
	ID       int    `json:"id"`
	Name     string `json:"name"`
	Type     string `json:"header_type"`
	Metadata bool   `json:"metadata"`
}

type fieldListSpec struct {
	ID       uint64    `json:"id"`
	Elements []operand `json:"elements"`
}

type parserSpec struct {
	Start  string      `json:"init_state"`
	States []stateSpec `json:"parse_states"`
}

type stateSpec struct {
	Name        string      `json:"name"`
	Ops         []operation `json:"parser_ops"`
	Key         []operand   `json:"transition_key"`
	Transitions []struct {
		Type  string `json:"type"`
		Value string `json:"value"`
		Mask  string `json:"mask"`
		Next  string `json:"next_state"`
	} `json:"transitions"`
}

type deparserSpec struct {
	Order      []string    `json:"order"`
	Primitives []operation `json:"primitives"`
}

type arraySpec struct {
	Name   string `json:"name"`
	Size   int    `json:"size"`
	Direct bool   `json:"is_direct"`
	Type   string `json:"type"`
	// Width is a register's, and Result is where a direct meter puts its colour.
	Width  int             `json:"bitwidth"`
	Result json.RawMessage `json:"result_target"`
}

type calculationSpec struct {
	Name      string    `json:"name"`
	Algorithm string    `json:"algo"`
	Input     []operand `json:"input"`
}

type checksumSpec struct {
	Target      json.RawMessage `json:"target"`
	Calculation string          `json:"calculation"`
	Verify      bool            `json:"verify"`
	Update      bool            `json:"update"`
	Condition   *operand        `json:"if_cond"`
}

type actionSpec struct {
	Name   string `json:"name"`
	ID     int    `json:"id"`
	Params []struct {
		Name  string `json:"name"`
		Width int    `json:"bitwidth"`
	} `json:"runtime_data"`
	Primitives []operation `json:"primitives"`
}

type controlSpec struct {
	Name         string          `json:"name"`
	Start        string          `json:"init_table"`
	Tables       []tableSpec     `json:"tables"`
	Conditionals []conditionSpec `json:"conditionals"`
	Profiles     []profileSpec   `json:"action_profiles"`
}

type profileSpec struct {
	Name     string           `json:"name"`
	Selector *calculationSpec `json:"selector"`
}

type conditionSpec struct {
	Name       string  `json:"name"`
	Expression operand `json:"expression"`
	True       string  `json:"true_next"`
	False      string  `json:"false_next"`
}

type tableSpec struct {
	Name string `json:"name"`
	Type string `json:"type"`
	Key  []struct {
		MatchType string          `json:"match_type"`
		Target    json.RawMessage `json:"target"`
		Mask      string          `json:"mask"`
	} `json:"key"`
	Profile  string            `json:"action_profile"`
	Counted  bool              `json:"with_counters"`
	Meter    string            `json:"direct_meters"`
	Actions  []int             `json:"action_ids"`
	Next     map[string]string `json:"next_tables"`
	BaseNext string            `json:"base_default_next"`
	Default  *callSpec         `json:"default_entry"`
	Entries  []entrySpec       `json:"entries"`
}

type callSpec struct {
	Action int      `json:"action_id"`
	Args   []string `json:"action_data"`
}

type entrySpec struct {
	Match []struct {
		Key   json.RawMessage `json:"key"`
		Mask  string          `json:"mask"`
		Bits  int             `json:"prefix_length"`
		Start string          `json:"start"`
		End   string          `json:"end"`
	} `json:"match_key"`
	Call     callSpec `json:"action_entry"`
	Priority int32    `json:"priority"`
}
