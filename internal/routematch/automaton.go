package routematch

import (
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"
)

const (
	// alphabet is all that the text of an AS path holds.
	alphabet        = "0123456789 ,{}"
	maxStates       = 256
	maxInstructions = 512
	// matched is the state that is never left, and start the first.
	matched, start = 0, 1
)

var symbols = func() (table [256]uint8) {
	for i := range len(alphabet) {
		table[alphabet[i]] = uint8(i)
	}
	return table
}()

// automaton is an expression as a table of states. With so few symbols the
// table is small, and reading it is many times faster than package regexp.
type automaton []state

type state struct {
	next [len(alphabet)]uint8
	// final says that a text which ends here matches.
	final bool
}

func (a automaton) matches(text string) bool {
	s := uint8(start)
	for i := 0; i < len(text) && s != matched; i++ {
		s = a[s].next[symbols[text[i]]]
	}
	return a[s].final
}

// newAutomaton builds by subsets. It returns nil for an expression that is too
// large or has word boundaries, which package regexp must then run.
func newAutomaton(expression string) automaton {
	tree, err := syntax.Parse(expression, syntax.Perl)
	if err != nil || strings.Contains(strings.ToLower(expression), `\b`) {
		return nil
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil || len(program.Inst) > maxInstructions {
		return nil
	}
	a, threads, known := automaton{matched: {final: true}}, [][]uint32{matched: nil, start: nil}, map[string]int{}
	for i := start; i < len(threads); i++ {
		var at syntax.EmptyOp
		if i == start {
			at = syntax.EmptyBeginText | syntax.EmptyBeginLine
		}
		var s state
		_, s.final = follow(program, threads[i], at|syntax.EmptyEndText|syntax.EmptyEndLine)
		waiting, done := follow(program, threads[i], at)
		for symbol := 0; symbol < len(alphabet) && !done; symbol++ {
			next := step(program, waiting, rune(alphabet[symbol]))
			key := fmt.Sprint(next)
			if known[key] == 0 {
				if len(threads) == maxStates {
					return nil
				}
				known[key], threads = len(threads), append(threads, next)
			}
			s.next[symbol] = uint8(known[key])
		}
		a = append(a, s)
	}
	return a
}

// follow runs some threads and a new one, since a match may begin anywhere,
// until each waits for a symbol. It reports whether one has matched.
func follow(program *syntax.Prog, threads []uint32, at syntax.EmptyOp) (waiting []uint32, done bool) {
	seen := make([]bool, len(program.Inst))
	for todo := append([]uint32{uint32(program.Start)}, threads...); len(todo) > 0; todo = todo[1:] {
		pc := todo[0]
		if seen[pc] {
			continue
		}
		seen[pc] = true
		switch inst := &program.Inst[pc]; inst.Op {
		case syntax.InstMatch:
			return nil, true
		case syntax.InstFail:
		case syntax.InstAlt, syntax.InstAltMatch:
			todo = append(todo, inst.Out, inst.Arg)
		case syntax.InstCapture, syntax.InstNop:
			todo = append(todo, inst.Out)
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^at == 0 {
				todo = append(todo, inst.Out)
			}
		default:
			waiting = append(waiting, pc)
		}
	}
	return waiting, false
}

func step(program *syntax.Prog, waiting []uint32, symbol rune) (next []uint32) {
	for _, pc := range waiting {
		if inst := &program.Inst[pc]; inst.MatchRune(symbol) {
			next = append(next, inst.Out)
		}
	}
	slices.Sort(next)
	return slices.Compact(next)
}
