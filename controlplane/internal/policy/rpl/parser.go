package rpl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

const maxNameBytes = 48

// parser goes on after an error with the next statement, so that all are found at once.
type parser struct {
	*Report
	tokens []*token
	at     int
	// depth counts the open braces, and faults the statements that were given up.
	depth, faults int
}

// giveUp is the panic that unwinds to the statement in hand.
type giveUp struct{}

func (p *parser) ahead(n int) *token { return p.tokens[min(p.at+n, len(p.tokens)-1)] }

func (p *parser) peek() *token { return p.ahead(0) }

func (p *parser) next() *token {
	t := p.peek()
	if t.kind == end {
		return t
	}
	p.at++
	if t.kind == mark && t.text == "{" {
		p.depth++
	} else if t.kind == mark && t.text == "}" {
		p.depth = max(p.depth-1, 0)
	}
	return t
}

func (p *parser) take(text string) bool {
	t := p.peek()
	if t.kind == pattern || !strings.EqualFold(t.text, text) {
		return false
	}
	p.next().text = text
	return true
}

func (p *parser) want(text, suggestion string) *token {
	t := p.peek()
	if !p.take(text) {
		p.fail(fmt.Sprintf("%q", text), suggestion)
	}
	return t
}

func (p *parser) name(of string) *token {
	switch t := p.peek(); {
	case t.kind != word:
		p.fail("the name of "+of, "a name has letters, digits, _ and -")
	case len(t.text) > maxNameBytes:
		p.refuse(t, "shorten it", "a name has at most %d characters", maxNameBytes)
	}
	return p.next()
}

func (p *parser) keyword(choices ...string) string {
	t := p.peek()
	i := slices.IndexFunc(choices, func(c string) bool { return isKeyword(t, c) })
	if i < 0 {
		p.fail(strings.Join(choices, " or "), yamlfile.Suggest(t.text, choices))
	}
	p.next().text = choices[i]
	return choices[i]
}

func (p *parser) once(at *token, already bool) {
	if already {
		p.refuse(at, "keep one", "the policy has %s twice", at.text)
	}
}

func (p *parser) fail(wanted, suggestion string) {
	t := p.peek()
	if t.kind == end {
		p.refuse(t, suggestion, "the file ends where %s should be", wanted)
	}
	found := fmt.Sprintf("%.60q", t.text)
	// What is missing at the end of a line is the fault of that line.
	if before := p.tokens[max(p.at-1, 0)]; before.line < t.line && !t.starts {
		p.refuse(before, suggestion, "%s should follow %.60q, and not %s", wanted, before.text, found)
	}
	p.refuse(t, suggestion, "%s stands where %s should be", found, wanted)
}

func (p *parser) refuse(at *token, suggestion, format string, args ...any) {
	p.errorf(at, suggestion, format, args...)
	panic(giveUp{})
}

// statement reads one. After an error it passes over the rest of the line, and any block that it has opened.
func (p *parser) statement(read func()) {
	first, depth := p.at, p.depth
	p.peek().starts = true
	defer func() {
		switch cause := recover(); cause {
		case nil:
			return
		case giveUp{}:
		default:
			panic(cause)
		}
		p.faults++
		if p.at == first {
			p.next()
		}
		for p.peek().kind != end && (p.depth > depth || p.peek().line == p.tokens[p.at-1].line && p.peek().text != "}") {
			p.next()
		}
	}()
	read()
	if comma := p.peek(); p.take(",") {
		comma.text = ""
	}
}

func (p *parser) open(inline bool) *token {
	t := p.want("{", "open a block")
	t.inline = inline
	return t
}

func (p *parser) close(inline bool) { p.want("}", "close the block").inline = inline }

// block reads statements between braces, each on a line of its own.
func (p *parser) block(read func()) {
	opening := p.open(false)
	for p.peek().kind != end && p.peek().text != "}" {
		p.statement(read)
	}
	if p.peek().kind == end && len(p.Errors) == 0 {
		p.errorf(opening, `add a "}"`, "this block is never closed")
	}
	if p.peek().kind == end {
		p.faults++
	}
	p.next()
}

// line is block for statements that the formatter keeps on one line.
func (p *parser) line(read func()) {
	for p.open(true); p.peek().kind != end && p.peek().text != "}"; {
		read()
		if comma := p.peek(); p.take(",") {
			comma.text = ""
		}
	}
	p.close(true)
}
