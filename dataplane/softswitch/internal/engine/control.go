package engine

import "slices"

// A node is a table or a condition. It returns the node to run next.
type node func(*packet) *node

func (c *compiler) control(name string) *node {
	i := slices.IndexFunc(c.Pipelines, func(s controlSpec) bool { return s.Name == name })
	if i < 0 {
		c.invalid("v1model's control %q is missing", name)
		return nil
	}
	spec := c.Pipelines[i]
	g := &graph[node]{c: c, built: map[string]*node{}}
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

func (c *compiler) condition(spec conditionSpec, g *graph[node]) node {
	holds, yes, no := c.expression(&spec.Expression), g.node(spec.True), g.node(spec.False)
	return func(p *packet) *node {
		if holds(p).isSet() {
			return yes
		}
		return no
	}
}

func (c *compiler) table(spec tableSpec, profiles []profileSpec, g *graph[node]) *Table {
	t := &Table{Actions: map[string]*Action{}, Counted: spec.Counted}
	c.out.Tables[spec.Name] = t
	if spec.Timeout {
		c.refuse("idle timeout in table %q", spec.Name)
	}
	if len(spec.Entries) > 0 {
		c.refuse("constant entries in table %q", spec.Name)
	}
	c.tableKey(t, spec)
	if spec.Type != "simple" {
		i := slices.IndexFunc(profiles, func(p profileSpec) bool { return p.Name == spec.Profile })
		if i < 0 || profiles[i].Selector == nil {
			c.refuse("action profile %q without a selector", spec.Profile)
		} else {
			t.Selector, t.hash = spec.Profile, c.calculation(*profiles[i].Selector)
		}
	}

	onHit, byHit := spec.Next["__HIT__"]
	onMiss, byMiss := spec.Next["__MISS__"]
	t.onMiss = g.node(spec.BaseNext)
	for _, id := range spec.Actions {
		a := c.action(id)
		t.Actions[a.Name] = a
		if byHit || byMiss {
			a.next = g.node(onHit)
		} else {
			a.next = g.node(spec.Next[a.Name])
		}
		if d := spec.Default; d != nil && d.Action == id {
			t.Default, t.onMiss = c.call(a, d.Args), a.next
		}
	}
	if byHit || byMiss {
		t.onMiss = g.node(onMiss)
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

func (c *compiler) tableKey(t *Table, spec tableSpec) {
	exactWidth := 0
	for _, k := range spec.Key {
		if k.MatchType != "exact" && k.MatchType != "lpm" {
			c.refuse("match kind %q in table %q", k.MatchType, spec.Name)
			continue
		}
		if k.Mask != "" {
			c.refuse("masked key in table %q", spec.Name)
		}
		f := c.field(k.Target)
		t.Key = append(t.Key, KeyField{Width: f.width, LPM: k.MatchType == "lpm"})
		switch {
		case k.MatchType == "exact":
			t.exactFields, exactWidth = append(t.exactFields, f), exactWidth+f.width
		case t.prefixField != nil:
			c.invalid("table %q has two lpm fields", spec.Name)
		default:
			t.prefixField = &f
		}
	}
	if exactWidth > MaxWidth {
		c.refuse("exact key of %d bits in table %q", exactWidth, spec.Name)
	}
}
