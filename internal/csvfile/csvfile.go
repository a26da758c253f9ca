// Package csvfile reads a table with named columns as spreadsheets save it: in any
// encoding of [textfile], with commas, semicolons or tabs, with a title above the
// header and totals below the rows, and with empty rows or further columns.
package csvfile

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/headgate/headgate/internal/textfile"
)

// maxRowBytes also bounds all that stands above the header.
const maxRowBytes = 1 << 20

// limits are those of a table that is kept in memory.
type limits struct {
	rows  int
	bytes int64
}

// The largest real tables are the demands of 1,024 blocks, and a rate for each prefix of the Internet.
var inMemory = limits{rows: 4_000_000, bytes: 512 << 20}

type table struct {
	path      string
	separator rune
	// columns is those that were asked for, and places has where each stands in a row.
	columns []string
	places  []int
	width   int

	// rows is kept only by [Read], and decimalMarks is found from it for a column that needs it.
	rows         []Row
	decimalMarks map[string]byte
}

// Read returns the rows that are not empty, less a last one of totals. The header
// must have the columns, in any case and order.
func Read(path string, columns ...string) ([]Row, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return read(path, file, inMemory, columns)
}

func read(path string, from io.Reader, most limits, columns []string) ([]Row, error) {
	t, text := &table{path: path, columns: columns}, &counter{from: from}
	err := t.each(text, func(row Row) error {
		if len(t.rows) == most.rows {
			return row.Errorf("the table has more than %d rows", most.rows)
		} else if text.bytes > most.bytes {
			return textfile.TooLarge(path, int(most.bytes))
		}
		row.cells = slices.Clone(row.cells)
		t.rows = append(t.rows, row)
		return nil
	})
	if err == nil {
		err = t.dropTotals()
	}
	if err != nil {
		return nil, err
	}
	return t.rows, nil
}

// Each is [Read] for a table of any length that has no totals: a row is good only
// until visit returns. It stops at the first error.
func Each(path string, visit func(Row) error, columns ...string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return (&table{path: path, columns: columns}).each(file, visit)
}

func (t *table) each(from io.Reader, visit func(Row) error) error {
	text := bufio.NewReaderSize(textfile.NewReader(from), maxRowBytes)
	head, err := text.Peek(maxRowBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	line, err := t.findHeader(head)
	if err != nil {
		return err
	}
	counted := &counter{from: text}
	for r := t.reader(counted); ; {
		counted.limit = r.InputOffset() + maxRowBytes
		cells, err := r.Read()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, errPastLimit):
			return fmt.Errorf("%s:%d: the row is longer than %d MiB; is a quote left open?", t.path, line+1, maxRowBytes>>20)
		case err != nil:
			return fmt.Errorf("%s: %w", t.path, err)
		}
		row := Row{table: t, cells: trimmed(cells)}
		if row.line, _ = r.FieldPos(0); row.line <= line {
			continue // the header, or above it
		}
		line = row.line
		skip, err := row.check()
		if err == nil && !skip {
			err = visit(row)
		}
		if err != nil {
			return err
		}
	}
}

func (t *table) reader(from io.Reader) *csv.Reader {
	r := csv.NewReader(from)
	r.Comma, r.FieldsPerRecord = t.separator, -1
	r.LazyQuotes, r.TrimLeadingSpace, r.ReuseRecord = true, t.separator != '\t', true
	return r
}

var errPastLimit = errors.New("past the limit")

// counter counts what is read, and fails from a limit on, unless that is 0.
type counter struct {
	from         io.Reader
	bytes, limit int64
}

func (c *counter) Read(p []byte) (int, error) {
	if c.limit > 0 && c.bytes >= c.limit {
		return 0, errPastLimit
	}
	n, err := c.from.Read(p)
	c.bytes += int64(n)
	return n, err
}

func trimmed(cells []string) []string {
	// Some programs end a file with ^Z, or pad it with NULs.
	last := &cells[len(cells)-1]
	*last = strings.TrimRight(strings.TrimRight(*last, "\x00"), "\x1a")
	for i, c := range cells {
		cells[i] = strings.TrimSpace(c)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// A spreadsheet's errors start as a comment does, and their rows must not be lost.
var formulaErrors = []string{"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"}

// check passes over an empty row, a comment and a Markdown fence. It refuses what
// cannot be seen in a spreadsheet, and would make two names of one.
func (r Row) check() (skip bool, _ error) {
	switch {
	case len(r.cells) == 0, len(r.cells) == 1 && r.cells[0] == "```":
		return true, nil
	case slices.Contains(formulaErrors, r.cells[0]):
		if slices.Contains(r.places, 0) {
			return false, r.Errorf("%s is a formula's error, not a value", r.cells[0])
		}
	case strings.HasPrefix(r.cells[0], "#"):
		if slices.ContainsFunc(r.cells, func(c string) bool { return strings.Contains(c, "\n") }) {
			return false, r.Errorf("a quote in this comment is left open")
		}
		return true, nil
	}
	if len(r.cells) > r.width {
		return false, r.Errorf("the row has %d cells, and the header %d; a value with a %q in it needs quotes", len(r.cells), r.width, r.separator)
	}
	for i, at := range r.places {
		switch {
		case at >= len(r.cells) || isPlainASCII(r.cells[at]):
		case !utf8.ValidString(r.cells[at]):
			return false, r.Errorf("%s is %.80q, which is not UTF-8; save the file as CSV UTF-8", r.columns[i], r.cells[at])
		case strings.ContainsFunc(r.cells[at], unicode.IsControl):
			return false, r.Errorf("%s is %.80q, which has a control character", r.columns[i], r.cells[at])
		}
	}
	return false, nil
}

func isPlainASCII(text string) bool {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}
