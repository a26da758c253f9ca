package rpl

import "strings"

// Format returns a file in the usual layout and spelling, with its comments.
// The error is a [*Report] of its syntax; what it means is not looked at.
func Format(name string, data []byte) (string, error) {
	r := newReport(name)
	p := parser{Report: r, tokens: scan(data, r)}
	p.file()
	if len(r.Errors) > 0 {
		r.sort()
		return "", r
	}
	var w layout
	for _, t := range p.tokens {
		w.put(t)
	}
	return strings.Join(append(w.lines, ""), "\n"), nil
}

type layout struct {
	lines []string
	line  strings.Builder
	// notes are the comments that go at the end of the line in hand.
	notes []string
	depth int
	// opened says that the last line ended with a brace.
	opened bool
}

func (w *layout) put(t *token) {
	brace := t.kind == mark && !t.inline
	closes := brace && t.text == "}"
	if t.starts || closes || t.kind == end {
		w.finish()
		w.comments(t.above, closes || t.kind == end)
	} else {
		for _, note := range t.above {
			if note != "" {
				w.notes = append(w.notes, note)
			}
		}
	}
	if closes {
		w.depth--
	}
	switch {
	case t.text == "":
	case w.line.Len() == 0:
		w.line.WriteString(w.indent() + t.text)
	case t.touches:
		w.line.WriteString(t.text)
	default:
		w.line.WriteString(" " + t.text)
	}
	w.opened = brace && t.text == "{"
	if w.opened {
		w.depth++
	}
	if t.beside != "" {
		w.notes = append(w.notes, t.beside)
	}
}

// comments keeps empty lines, but for those at the start or the end of a block.
func (w *layout) comments(above []string, last bool) {
	for i, note := range above {
		switch {
		case note != "":
			w.lines, w.opened = append(w.lines, w.indent()+note), false
		case len(w.lines) > 0 && !w.opened && (!last || i < len(above)-1):
			w.lines = append(w.lines, "")
		}
	}
}

func (w *layout) indent() string { return strings.Repeat("  ", w.depth) }

func (w *layout) finish() {
	if w.line.Len() > 0 {
		w.lines = append(w.lines, strings.Join(append([]string{w.line.String()}, w.notes...), " "))
	}
	w.line.Reset()
	w.notes = nil
}
