package rpl

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

const (
	maxPatternBytes = 1000
	separator       = `[._-]`
	inField         = `[^._-]`
	// alphabet is what the names of switches are made of.
	alphabet = "abcdefghijklmnopqrstuvwxyz0123456789._-"
)

// Pattern matches the leading fields of a switch's name, in any letter case.
type Pattern struct {
	// ID is its index in [Program.Patterns].
	ID      int
	text    string
	re      *regexp.Regexp
	machine *syntax.Prog
}

// Matches takes a name in lower case.
func (p *Pattern) Matches(name string) bool { return p.re.MatchString(name) }

var (
	anyTail = regexp.MustCompile(`(\.[*+])+$`)
	piece   = regexp.MustCompile(`\[[^\]]*\]\+?|\\d\+?|\\.|\.[*+]?|.`)
)

// spell gives patterns that mean the same, as RSW* and rsw.*.* do, the same text.
func spell(text string) string {
	text = strings.ToLower(strings.TrimPrefix(strings.Join(strings.Fields(text), ""), "^"))
	if short := anyTail.ReplaceAllString(text, ""); short != text {
		text = short
		if text == "" || isLetter(text[len(text)-1]) && !strings.HasSuffix(text, `\d`) {
			text += "*"
		}
	}
	return text
}

func isLetter(c byte) bool { return 'a' <= c && c <= 'z' }

// ParsePattern reads one by itself, with no ID.
func ParsePattern(text string) (*Pattern, error) {
	p := &Pattern{text: spell(text)}
	if p.text == "" || len(p.text) > maxPatternBytes {
		return nil, fmt.Errorf("a pattern has from 1 to %d characters", maxPatternBytes)
	}
	body, exact := strings.CutSuffix(p.text, "$")
	var b strings.Builder
	afterLetter := false
	for _, word := range piece.FindAllString(body, -1) {
		switch c := word[0]; {
		case c == '.' || c == '-' || c == '_' || word == `\.` || word == `\-`:
			// So that leaf.1 matches leaf1.
			b.WriteString(separator)
			if afterLetter {
				b.WriteByte('?')
			}
			if word == ".*" || word == ".+" {
				b.WriteString(inField + "+")
			}
		case c == '*':
			b.WriteString(inField + "*")
		case c == '?':
			b.WriteString(inField)
		case c == '[' && len(word) > 1, strings.HasPrefix(word, `\d`), isLetter(c), strings.Trim(word, "0123456789(|)+") == "":
			b.WriteString(word)
		default:
			return nil, fmt.Errorf("%q cannot stand in a pattern", word)
		}
		afterLetter = isLetter(word[0])
	}
	expression := "(?:" + b.String() + ")"
	if !exact {
		expression += "(?:" + separator + ".*)?"
	}
	_, err := syntax.Parse(b.String(), syntax.Perl) // by itself, so that its brackets cannot pair with ours
	tree, whole := syntax.Parse(expression, syntax.Perl)
	if err = errors.Join(err, whole); err == nil {
		p.machine, err = syntax.Compile(tree.Simplify())
	}
	if err == nil {
		p.re, err = regexp.Compile("^" + expression + "$")
	}
	if cause, ok := errors.AsType[*syntax.Error](err); ok {
		err = errors.New(string(cause.Code))
	}
	return p, err
}

// role is the letters that a pattern starts with.
func (p *Pattern) role() string {
	return p.text[:len(p.text)-len(strings.TrimLeft(p.text, alphabet[:26]))]
}

// overlap says which kinds of name there are for two patterns.
type overlap struct{ firstOnly, both bool }

// maxStates bounds the comparison of two patterns. Past it, each kind of name is taken to exist.
const maxStates = 2000

// compare runs both patterns side by side over every name.
func compare(a, b *Pattern) (o overlap) {
	type pair struct{ a, b []uint32 }
	queue := []pair{{a.enter(nil, uint32(a.machine.Start)), b.enter(nil, uint32(b.machine.Start))}}
	seen := map[string]bool{}
	for ; len(queue) > 0 && (!o.firstOnly || !o.both); queue = queue[1:] {
		if len(seen) > maxStates {
			return overlap{true, true}
		}
		now := queue[0]
		if a.accepts(now.a) {
			o.both, o.firstOnly = o.both || b.accepts(now.b), o.firstOnly || !b.accepts(now.b)
		}
		for _, c := range alphabet {
			next := pair{a: a.step(now.a, c)}
			if len(next.a) == 0 {
				continue
			}
			next.b = b.step(now.b, c)
			if key := fmt.Sprint(next); !seen[key] {
				seen[key], queue = true, append(queue, next)
			}
		}
	}
	return o
}

// enter adds an instruction to a set, with all that follow from it at no cost.
func (p *Pattern) enter(set []uint32, at uint32) []uint32 {
	if slices.Contains(set, at) {
		return set
	}
	switch set = append(set, at); p.machine.Inst[at].Op {
	case syntax.InstAlt, syntax.InstAltMatch:
		return p.enter(p.enter(set, p.machine.Inst[at].Out), p.machine.Inst[at].Arg)
	case syntax.InstCapture, syntax.InstNop:
		return p.enter(set, p.machine.Inst[at].Out)
	default:
		return set
	}
}

func (p *Pattern) step(set []uint32, c rune) (next []uint32) {
	for _, at := range set {
		if in := &p.machine.Inst[at]; in.Op >= syntax.InstRune && in.MatchRune(c) {
			next = p.enter(next, in.Out)
		}
	}
	slices.Sort(next)
	return next
}

func (p *Pattern) accepts(set []uint32) bool {
	return slices.ContainsFunc(set, func(at uint32) bool { return p.machine.Inst[at].Op == syntax.InstMatch })
}
