// Package texttable prints the plain, borderless tables of the command line.
package texttable

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/jedib0t/go-pretty/v6/text"
)

const gap = 2

// Table collects rows. Its cells may hold what a peer or a file said: nothing
// in them can drive the terminal.
type Table struct {
	right []bool
	// cells has all rows end to end, the headings first, and ends has where each row ends.
	cells []cell
	ends  []int
	page  []byte
}

type cell struct {
	text  string
	width int
}

// New starts a table. A heading that begins with ">" is a right-aligned column's.
func New(headings ...string) *Table {
	t, headings := &Table{right: make([]bool, len(headings))}, slices.Clone(headings)
	for i := range headings {
		headings[i], t.right[i] = strings.CutPrefix(headings[i], ">")
	}
	t.AddText(headings...)
	return t
}

// Add appends a row, each cell as [fmt.Sprint] spells it.
func (t *Table) Add(cells ...any) {
	row := make([]string, len(cells))
	for i, c := range cells {
		row[i] = fmt.Sprint(c)
	}
	t.AddText(row...)
}

// AddText appends a row.
func (t *Table) AddText(cells ...string) {
	for _, s := range cells {
		c := cell{s, len(s)}
		if !isPlainASCII(s) {
			c.text = Plain(s)
			c.width = text.StringWidthWithoutEscSequences(c.text)
		}
		t.cells = append(t.cells, c)
	}
	t.ends = append(t.ends, len(t.cells))
}

func isPlainASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// Len counts the rows.
func (t *Table) Len() int { return len(t.ends) - 1 }

func (t *Table) rows(yield func([]cell) bool) {
	start := 0
	for _, end := range t.ends {
		if !yield(t.cells[start:end]) {
			return
		}
		start = end
	}
}

// Print writes the table and empties it, so that a long one can go out in pages.
func (t *Table) Print(w io.Writer) error {
	var widths []int
	for row := range t.rows {
		widths = append(widths, make([]int, max(0, len(row)-len(widths)))...)
		for i, c := range row {
			widths[i] = max(widths[i], c.width)
		}
	}
	page, spaces := t.page[:0], strings.Repeat(" ", gap+slices.Max(append(widths, 0)))
	for row := range t.rows {
		start := len(page)
		for i, c := range row {
			before, after := 0, widths[i]-c.width
			if i < len(t.right) && t.right[i] {
				before, after = after, 0
			}
			page = append(append(append(page, spaces[:before]...), c.text...), spaces[:after+gap]...)
		}
		line := bytes.TrimRightFunc(bytes.TrimRight(page[start:], " "), unicode.IsSpace)
		page = append(page[:start+len(line)], '\n')
	}
	t.page, t.cells, t.ends = page, t.cells[:t.ends[0]], t.ends[:1]
	_, err := w.Write(page)
	return err
}

// Plain replaces control and formatting characters with spaces.
func Plain(s string) string {
	if isPlainASCII(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, s)
}

// Percent spells a fraction as a percentage with one decimal.
func Percent(fraction float64) string { return strconv.FormatFloat(100*fraction, 'f', 1, 64) + "%" }

// Count spells a number with a noun that takes "s", or "es" after an x or a ch.
func Count(n int, noun string) string {
	switch {
	case n == 1:
		return "1 " + noun
	case strings.HasSuffix(noun, "x"), strings.HasSuffix(noun, "ch"):
		return fmt.Sprintf("%d %ses", n, noun)
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Some names the first few, and counts the rest.
func Some(names []string) string {
	const few = 4
	if len(names) <= few {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:few-1], ", "), len(names)-few+1)
}
