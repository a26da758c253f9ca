package rpl

import (
	"cmp"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/yamlfile"
)

// draft is a policy that is being checked.
type draft struct {
	*checker
	*Policy
	scope *scope
	node  *policyNode
}

func (c *checker) policies(nodes []*policyNode) {
	earlier := map[string]*policyNode{}
	var last *policyNode
	for _, n := range nodes {
		if earlier[n.name.text] != nil {
			c.twice("policy", n.name)
		}
		model := last
		switch {
		case n.placeholder:
			c.warnf(n.name, "write it out", "the policy %s is only sketched, and is left out", n.name.text)
			continue
		case n.like != nil:
			model = earlier[n.like.text]
			if model == nil {
				c.errorf(n.like, yamlfile.Suggest(n.like.text, slices.Sorted(maps.Keys(earlier))), "no policy before this one is named %s", n.like.text)
				n.damaged = true
			}
		case len(n.paths) > 0 || n.damaged:
			model = nil
		case model != nil:
			c.warnf(n.name, `say so with "like `+model.name.text+`"`, "%s has no paths, so it takes what it leaves out from the policy before it", n.name.text)
		}
		if model != nil {
			n.inherit(model)
		}
		earlier[n.name.text], last = n, n
		if s := c.scopeOf(n); s != nil {
			d := draft{c, &Policy{Name: n.name.text}, s, n}
			d.check()
			c.program.Policies = append(c.program.Policies, d.Policy)
		}
	}
}

// inherit takes what the policy leaves out, but for the tags that choose the model.
func (n *policyNode) inherit(model *policyNode) {
	n.topology, n.condition, n.damaged = cmp.Or(n.topology, model.topology), cmp.Or(n.condition, model.condition), n.damaged || model.damaged
	if n.origins == nil {
		n.origins = model.origins
	}
	ranksPaths := func(p *policyNode) func([]itemNode) bool {
		return func(chain []itemNode) bool { return p.hasPath(chain[0].name.text) }
	}
	ownPaths := n.paths != nil
	if !ownPaths {
		n.paths = model.paths
	}
	own := n.chains
	for _, chain := range model.chains {
		ofPaths := ranksPaths(model)(chain)
		if (!ofPaths || !ownPaths) && !slices.ContainsFunc(own, func(c []itemNode) bool { return ranksPaths(n)(c) == ofPaths }) {
			n.chains = append(slices.Clip(n.chains), chain)
		}
	}
}

func (n *policyNode) hasPath(name string) bool {
	return slices.ContainsFunc(n.paths, func(p pathNode) bool { return p.name.text == name })
}

func (c *checker) scopeOf(n *policyNode) *scope {
	names := slices.Sorted(maps.Keys(c.scopes))
	switch {
	case n.topology != nil && c.scopes[n.topology.text] == nil:
		c.errorf(n.topology, yamlfile.Suggest(n.topology.text, names), "undefined topology %s", n.topology.text)
	case n.topology != nil:
		return c.scopes[n.topology.text]
	case len(names) == 1:
		return c.scopes[names[0]]
	case !n.damaged:
		c.errorf(n.name, "add routing { topology "+names[0]+" }", "the file has several topologies, and %s names none", n.name.text)
	}
	return nil
}

func (d *draft) check() {
	n := d.node
	if len(n.paths) == 0 && !n.damaged {
		d.errorf(n.name, "add propagation { paths { path NAME A -> B } }", "the policy %s has no paths", d.Name)
	} else if len(n.paths) > maxPolicyPaths {
		d.errorf(n.paths[maxPolicyPaths].name, "use wider locations", "%s has %d paths, and the tags of one route can hold %d", d.Name, len(n.paths), maxPolicyPaths)
		return
	}
	d.origin()
	for _, p := range n.paths {
		if slices.ContainsFunc(d.Paths, func(q *Path) bool { return q.Name == p.name.text }) {
			d.twice("path", p.name)
		} else {
			d.Paths = append(d.Paths, d.path(p))
		}
	}
	sound := !n.damaged
	if n.condition == nil {
		d.condition = new(d.stateIs(filter.Live) | d.stateIs(filter.Warm))
	} else {
		d.condition = new(d.evaluate(n.condition, &sound))
		if *d.condition == 0 && sound {
			d.errorf(n.condition.at, `a switch is in one state, so join states with "or"`, "this condition never holds")
			sound = false
		}
	}
	d.preferences(sound)
}

func (d *draft) origin() {
	outside := len(d.node.origins) > 0
	for _, l := range d.node.origins {
		place, ok := d.place(d.scope, l)
		if !ok {
			d.Origins, outside = append(d.Origins, Place{}), false
			continue
		}
		d.Origins = append(d.Origins, place)
		outside = outside && slices.ContainsFunc(d.program.outside, func(p *Pattern) bool { return d.within(place, Place{In: p}) })
	}
	for _, name := range d.node.chosenBy {
		if tag := d.scope.tags[name.text]; tag != nil {
			d.ChosenBy = append(d.ChosenBy, tag)
		} else {
			d.undefined(d.scope, "tag", name, slices.Collect(maps.Keys(d.scope.tags)))
		}
	}
	// A route from outside has been stripped of any policy's tag.
	d.Chosen = outside || len(d.ChosenBy) > 0
}

// evaluate clears sound where the expression is at fault.
func (d *draft) evaluate(e *expression, sound *bool) (c condition) {
	switch e.operator {
	case "not":
		return everyCase &^ d.evaluate(e.operands[0], sound)
	case "and":
		c = everyCase
		for _, operand := range e.operands {
			c &= d.evaluate(operand, sound)
		}
		return c
	case "or":
		for _, operand := range e.operands {
			c |= d.evaluate(operand, sound)
		}
		return c
	}
	if state, ok := d.scope.state(e.at.text); ok {
		return d.stateIs(state)
	}
	tag := d.scope.tags[e.at.text]
	switch {
	case tag == nil:
		d.undefined(d.scope, "tag", e.at, slices.AppendSeq(slices.Collect(maps.Keys(d.scope.tags)), maps.Keys(d.scope.states)))
	case slices.Contains(d.Tags, tag):
		return casesWith(func(c Case) bool { return c.Tags&(1<<slices.Index(d.Tags, tag)) != 0 })
	case len(d.Tags) == maxPolicyTags:
		d.errorf(e.at, "split the policy", "the conditions of one policy can read %d tags", maxPolicyTags)
	default:
		d.Tags = append(d.Tags, tag)
		return d.evaluate(e, sound)
	}
	*sound = false
	return 0
}

func (*draft) stateIs(state filter.State) condition {
	return casesWith(func(c Case) bool { return c.State == state })
}

var everyCase = casesWith(func(Case) bool { return true })

func casesWith(holds func(Case) bool) (set condition) {
	for _, c := range (&Policy{Tags: make([]*Tag, maxPolicyTags)}).Cases() {
		if holds(c) {
			set |= c.bit()
		}
	}
	return set
}
