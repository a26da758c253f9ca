// Package texttable prints the plain, borderless tables of the command line.
package texttable

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/jedib0t/go-pretty/v6/table"
	"github.com/jedib0t/go-pretty/v6/text"
)

// Table collects rows. Its cells may hold what a peer or a file said: nothing
// in them can drive the terminal.
type Table struct {
	writer table.Writer
}

// New starts a table. A heading that begins with ">" is a right-aligned column's.
func New(headings ...string) *Table {
	w, style := table.NewWriter(), table.StyleDefault
	style.Options = table.OptionsNoBordersAndSeparators
	style.Box.PaddingLeft, style.Box.PaddingRight = "", "  "
	style.Format.Header = text.FormatDefault
	w.SetStyle(style)
	w.SuppressTrailingSpaces()

	var header table.Row
	var columns []table.ColumnConfig
	for i, heading := range headings {
		heading, right := strings.CutPrefix(heading, ">")
		if header = append(header, Plain(heading)); right {
			columns = append(columns, table.ColumnConfig{Number: i + 1, Align: text.AlignRight, AlignHeader: text.AlignRight})
		}
	}
	w.AppendHeader(header)
	w.SetColumnConfigs(columns)
	return &Table{w}
}

// Add appends a row, each cell as [fmt.Sprint] spells it.
func (t *Table) Add(cells ...any) {
	row := make(table.Row, len(cells))
	for i, cell := range cells {
		row[i] = Plain(fmt.Sprint(cell))
	}
	t.writer.AppendRow(row)
}

// Len counts the rows.
func (t *Table) Len() int { return t.writer.Length() }

// Print writes the table and empties it, so that a long one can go out in pages.
func (t *Table) Print(w io.Writer) error {
	_, err := fmt.Fprintln(w, t.writer.Render())
	t.writer.ResetRows()
	return err
}

// Plain replaces control and formatting characters with spaces.
func Plain(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, s)
}

// Percent spells a fraction as a percentage with one decimal.
func Percent(fraction float64) string { return fmt.Sprintf("%.1f%%", 100*fraction) }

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
