package engine

import (
	"math"
	"slices"
)

// A node is a table or a condition. It returns the node to run next.
type node func(*packet) *node

// graph builds each node of a control once, and refuses loops.
type graph struct {
	c     *compiler
	build func(name string) *node
	built map[string]*node // nil while the node is being built
}

func (g *graph) node(name string) *node {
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

func (c *compiler) control(name string) *node {
	i := slices.IndexFunc(c.Pipelines, func(s controlSpec) bool { return s.Name == name })
	if i < 0 {
		c.invalid("v1model's control %q is missing", name)
		return nil
	}
	spec := c.Pipelines[i]
	g := &graph{c: c, built: map[string]*node{}}
	g.build = func(name string) *node {
		var n node
		if i := slices.IndexFunc(spec.Tables, func(t tableSpec) bool { return t.Name == name }); i >= 0 {
			n = c.table(spec.Tables[i], spec.Profiles, g).apply
		} else if i := slices.IndexFunc(spec.Conditionals, func(s conditionSpec) bool { return s.Name == name }); i >= 0 {
			n = c.condition(spec.Conditionals[i], g)
		} else {
			c.invalid("no table or condition is named %q", name)
		}
		return &n
	}
	return g.node(spec.Start)
}

func (c *compiler) condition(spec conditionSpec, g *graph) node {
	holds, yes, no := c.expression(&spec.Expression), g.node(spec.True), g.node(spec.False)
	return func(p *packet) *node {
		if holds(p).isSet() {
			return yes
		}
		return no
	}
}

func (c *compiler) table(spec tableSpec, profiles []profileSpec, g *graph) *Table {
	t := &Table{name: spec.Name, Actions: map[string]*Action{}, Counted: spec.Counted}
	c.out.Tables[spec.Name] = t
	c.tableKey(t, spec)
	if spec.Type != "simple" {
		t.Selector, t.hash = spec.Profile, func(*packet) uint64 { return 0 }
		if i := slices.IndexFunc(profiles, func(p profileSpec) bool { return p.Name == spec.Profile }); i >= 0 && profiles[i].Selector != nil {
			t.hash = c.calculation(*profiles[i].Selector)
		}
	}
	if i := slices.IndexFunc(c.Meters, func(m arraySpec) bool { return m.Direct && m.Name == spec.Meter }); i >= 0 {
		t.Metered, t.metersBytes, t.colour = true, c.Meters[i].Type == "bytes", c.field(c.Meters[i].Result)
	}
	byID := map[int]*Action{}
	onHit, byHit := spec.Next["__HIT__"]
	onMiss, byMiss := spec.Next["__MISS__"]
	t.onMiss = g.node(spec.BaseNext)
	for _, id := range spec.Actions {
		a := c.action(id)
		t.Actions[a.Name], byID[id] = a, a
		if byHit || byMiss {
			a.next = g.node(onHit)
		} else {
			a.next = g.node(spec.Next[a.Name])
		}
		if d := spec.Default; d != nil && d.Action == id {
			t.Default = c.call(a, d.Args)
		}
	}
	t.branchesOnHit = byHit || byMiss
	if t.branchesOnHit {
		t.onMiss = g.node(onMiss)
	}
	t.Initial = t.Default
	for _, e := range spec.Entries {
		if a := byID[e.Call.Action]; a == nil || len(e.Match) != len(t.Key) {
			c.invalid("an entry of table %q has another key or action than the table", spec.Name)
		} else if len(c.problems) == 0 {
			c.addEntry(t, e, c.call(a, e.Call.Args))
		}
	}
	return t
}

func (c *compiler) call(a *Action, args []string) Call {
	if len(args) != len(a.Widths) {
		c.invalid("action %q takes %d arguments, not %d", a.Name, len(a.Widths), len(args))
	}
	call := Call{Action: a}
	for _, arg := range args {
		call.Args = append(call.Args, c.number(arg))
	}
	return call
}

var matchKinds = map[string]MatchKind{"exact": Exact, "lpm": LPM, "ternary": Ternary, "optional": Ternary, "range": Range}

func (c *compiler) tableKey(t *Table, spec tableSpec) {
	exactWidth := 0
	for _, k := range spec.Key {
		kind, ok := matchKinds[k.MatchType]
		if !ok {
			c.refuse("match kind %q in table %q", k.MatchType, spec.Name)
			continue
		}
		f := c.field(k.Target)
		if k.Mask != "" {
			f.mask, t.scanned = c.number(k.Mask), true
		}
		t.Key, t.fields = append(t.Key, KeyField{Width: f.width, Kind: kind}), append(t.fields, f)
		switch {
		case kind == Exact:
			t.exactFields, exactWidth = append(t.exactFields, f), exactWidth+f.width
		case kind == LPM && t.prefixField == nil:
			t.prefixField = &f
		default:
			t.Prioritised = true
		}
	}
	t.scanned = t.scanned || t.Prioritised || exactWidth > MaxWidth
}

func (c *compiler) addEntry(t *Table, spec entrySpec, call Call) {
	matches := make([]Match, len(t.Key))
	for i, m := range spec.Match {
		k := t.Key[i]
		if k.Kind == Range {
			matches[i] = Match{c.number(m.Start), c.number(m.End)}
			continue
		}
		mask := ones(k.Width)
		if k.Kind == LPM {
			mask = PrefixMask(m.Bits, k.Width)
		} else if m.Mask != "" {
			mask = c.number(m.Mask).and(mask)
		}
		matches[i] = Match{c.number(decode[string](c, m.Key)).and(mask), mask}
	}
	priority := int32(0)
	if t.Prioritised {
		priority = math.MaxInt32 - max(spec.Priority, 0) // bmv2 puts the least first, and P4Runtime the greatest
	}
	if key := t.KeyOf(matches, priority); t.Get(key) == nil {
		e := t.NewEntry()
		e.Call = call
		t.Put(key, e)
	}
}
