package rpl

import (
	"slices"
	"strings"
)

// The file as it is written.
type (
	fileNode struct {
		topologies []*topologyNode
		policies   []*policyNode
	}
	topologyNode struct {
		name      *token
		locations []locationNode
		outside   []*token
		tags      []tagNode
		basePaths []pathNode
		// damaged says that a syntax error has left some of it out.
		damaged bool
	}
	locationNode struct{ name, pattern *token }
	// In a tagNode, alias or community may be nil.
	tagNode  struct{ name, alias, community *token }
	pathNode struct {
		name *token
		hops []literal
	}
	literal struct {
		name *token
		not  bool
	}
	policyNode struct {
		name, like, topology *token
		origins              []literal
		chosenBy             []*token
		condition            *expression
		paths                []pathNode
		// In a chain, each item is compared with the one before.
		chains               [][]itemNode
		damaged, placeholder bool
	}
	itemNode struct {
		literal
		comparison string
		when       *expression
		weight     *token
	}
	// An expression is a name, or else an operator: and, or or not.
	expression struct {
		at       *token
		operator string
		operands []*expression
	}
)

const maxNesting = 32

// keywords has the other spellings of each.
var keywords = map[string][]string{
	"origin": {"origins"}, "tag": {"tags"}, "propagation": {"propogation"}, "preference": {"preferences"}, //nolint:misspell // as in the paper's table 1
	"prop-condition": {"propagate-condition", "propagation-condition"},
}

func (p *parser) file() (f fileNode) {
	for p.peek().kind != end {
		p.statement(func() {
			switch p.keyword("topology", "policies") {
			case "topology":
				p.block(func() { f.topologies = append(f.topologies, p.topology()) })
			case "policies":
				p.block(func() { f.policies = append(f.policies, p.policy()) })
			}
		})
	}
	return f
}

func (p *parser) topology() *topologyNode {
	t, faults := &topologyNode{name: p.name("a topology")}, p.faults
	p.block(func() {
		switch p.keyword("locations", "outside", "tags", "base-paths") {
		case "locations":
			p.block(func() { t.locations = append(t.locations, p.location()) })
		case "outside":
			p.line(func() { t.outside = append(t.outside, p.name("a location")) })
		case "tags":
			p.block(func() { t.tags = append(t.tags, p.tag()) })
		case "base-paths":
			p.block(func() { t.basePaths = append(t.basePaths, p.path()) })
		}
	})
	t.damaged = p.faults > faults
	return t
}

func (p *parser) location() (l locationNode) {
	l.name = p.name("a location")
	p.open(true)
	p.want("regex-def:", "write NAME { regex-def: PATTERN }")
	if p.peek().kind != pattern {
		p.fail("a pattern", "write one such as rsw.1.*")
	}
	l.pattern = p.next()
	p.close(true)
	return l
}

func (p *parser) tag() (t tagNode) {
	t.name = p.name("a tag")
	// A name that has its line to itself needs no alias.
	if next := p.peek(); next.kind == word && next.line == t.name.line {
		t.alias = p.next()
	}
	if p.peek().kind == community {
		t.community = p.next()
	}
	return t
}

// path reads "NAME { hops A -> B }" or "path NAME A -> B".
func (p *parser) path() (n pathNode) {
	if p.ahead(1).text != "{" {
		p.keyword("path")
	}
	n.name = p.name("a path")
	braced := p.peek().text == "{"
	if braced {
		p.open(true)
		p.keyword("hops")
	}
	for more := true; more; more = p.take("->") {
		n.hops = append(n.hops, p.literal("a location"))
	}
	if braced {
		p.close(true)
	}
	return n
}

func (p *parser) literal(what string) (l literal) {
	l.not = p.take("~")
	if l.not {
		p.peek().touches = true
	}
	l.name = p.name(what)
	return l
}

func (p *parser) policy() *policyNode {
	n, faults := &policyNode{name: p.name("a policy")}, p.faults
	p.block(func() {
		if p.take("...") {
			n.placeholder = true
			return
		}
		switch at := p.peek(); p.keyword("like", "routing", "origin", "propagation", "preference") {
		case "like":
			p.once(at, n.like != nil)
			n.like = p.name("a policy")
		case "routing":
			p.line(func() {
				p.keyword("topology")
				p.once(at, n.topology != nil)
				n.topology = p.name("a topology")
			})
		case "origin":
			p.line(func() { p.origin(n) })
		case "propagation":
			p.block(func() { p.propagation(n) })
		case "preference":
			p.block(func() { n.chains = append(n.chains, p.chain()) })
		}
	})
	n.damaged = p.faults > faults
	return n
}

func (p *parser) origin(n *policyNode) {
	if p.keyword("location", "tag") == "location" {
		n.origins = append(n.origins, p.literal("a location"))
	} else {
		n.chosenBy = append(n.chosenBy, p.name("a tag"))
	}
}

func (p *parser) propagation(n *policyNode) {
	at := p.peek()
	if p.keyword("prop-condition", "paths") == "paths" {
		p.block(func() { n.paths = append(n.paths, p.path()) })
		return
	}
	p.once(at, n.condition != nil)
	if p.peek().text != "{" {
		n.condition = p.either(0)
		return
	}
	// A list holds for any of its names, and none of those with a ~.
	some := &expression{at: at, operator: "or"}
	n.condition = &expression{at: at, operator: "and"}
	p.line(func() {
		if e := p.either(0); e.operator == "not" {
			n.condition.operands = append(n.condition.operands, e)
		} else {
			some.operands = append(some.operands, e)
		}
	})
	if len(some.operands) > 0 || len(n.condition.operands) == 0 {
		n.condition.operands = append(n.condition.operands, some)
	}
}

func (p *parser) chain() (items []itemNode) {
	for comparison := ""; ; comparison = p.next().text {
		item := itemNode{literal: p.literal("a path or a state"), comparison: comparison}
		if p.peek().text == "(" {
			p.peek().touches = true
			item.when = p.term(0)
		}
		if p.ahead(1).kind == word && isDigit(p.ahead(1).text[0]) && p.take("weight") {
			item.weight = p.next()
		}
		items = append(items, item)
		if !slices.Contains([]string{">", "<", "="}, p.peek().text) {
			return items
		}
	}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func (p *parser) either(depth int) *expression {
	return p.joined("or", func() *expression { return p.joined("and", func() *expression { return p.term(depth) }) })
}

func (p *parser) joined(operator string, operand func() *expression) *expression {
	e := &expression{at: p.peek(), operator: operator}
	for more := true; more; more = p.take(operator) {
		e.operands = append(e.operands, operand())
	}
	if len(e.operands) == 1 {
		return e.operands[0]
	}
	return e
}

func (p *parser) term(depth int) *expression {
	switch at := p.peek(); {
	case depth > maxNesting:
		p.refuse(at, "write it more simply", "the condition is nested more than %d deep", maxNesting)
	case p.take("~") || p.take("not"):
		p.peek().touches = at.text == "~"
		return &expression{at: at, operator: "not", operands: []*expression{p.term(depth + 1)}}
	case p.take("("):
		p.peek().touches = true
		e := p.either(depth + 1)
		p.want(")", `join the parts with "and" or "or", and close the bracket`).touches = true
		return e
	}
	return &expression{at: p.name("a state or a tag")}
}

func isKeyword(t *token, keyword string) bool {
	text := strings.ReplaceAll(strings.ToLower(t.text), "_", "-")
	return t.kind == word && (text == keyword || slices.Contains(keywords[keyword], text))
}
