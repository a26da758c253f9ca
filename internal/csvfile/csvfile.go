// Package csvfile reads a table with named columns as spreadsheets save it:
// with a byte-order mark or in UTF-16, with commas, semicolons or tabs, with a
// title above the header, and with empty rows or further columns.
package csvfile

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// The header must be within so many rows, and so many bytes.
	headerWithin = 20
	headBytes    = 1 << 20
)

// Row is one row below the header.
type Row struct {
	*table
	line  int
	cells []string
}

type table struct {
	path      string
	separator rune
	// columns is those that were asked for, and places has where each stands in a row.
	columns []string
	places  []int
}

// Read returns the rows that are not empty. The header must have the columns, in any case and order.
func Read(path string, columns ...string) (rows []Row, err error) {
	keep := func(row Row) error {
		row.cells = slices.Clone(row.cells)
		rows = append(rows, row)
		return nil
	}
	if err := Each(path, keep, columns...); err != nil {
		return nil, err
	}
	return rows, nil
}

// Each is [Read] for a large table: a row is good only until visit returns. It stops at the first error.
func Each(path string, visit func(Row) error, columns ...string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	text := bufio.NewReaderSize(&lineEnds{from: transform.NewReader(bufio.NewReaderSize(file, 1<<16), unicode.BOMOverride(transform.Nop))}, headBytes)
	head, err := text.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for _, separator := range ",;\t|" {
		t := &table{path: path, separator: separator, columns: columns}
		if t.findHeader(t.reader(bytes.NewReader(head))) > 0 {
			r := t.reader(text)
			return t.rows(r, t.findHeader(r), visit)
		}
	}
	return fmt.Errorf("%s:1: there is no header with the columns %s", path, strings.Join(columns, ","))
}

// lineEnds turns CR LF, and a lone CR, into LF.
type lineEnds struct {
	from    io.Reader
	afterCR bool
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.from.Read(p)
	if !l.afterCR && bytes.IndexByte(p[:n], '\r') < 0 {
		return n, err
	}
	kept := p[:0]
	for _, b := range p[:n] {
		if b == '\r' {
			kept = append(kept, '\n')
		} else if b != '\n' || !l.afterCR {
			kept = append(kept, b)
		}
		l.afterCR = b == '\r'
	}
	return len(kept), err
}

func (t *table) reader(from io.Reader) *csv.Reader {
	r := csv.NewReader(from)
	r.Comma, r.Comment, r.FieldsPerRecord = t.separator, '#', -1
	r.LazyQuotes, r.TrimLeadingSpace, r.ReuseRecord = true, t.separator != '\t', true
	return r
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

// findHeader returns the number of columns, or 0.
func (t *table) findHeader(r *csv.Reader) int {
	for range headerWithin {
		cells, err := r.Read()
		if err != nil {
			break
		}
		cells, t.places = trimmed(cells), nil
		for _, name := range t.columns {
			if at := slices.IndexFunc(cells, func(c string) bool { return strings.EqualFold(c, name) }); at >= 0 {
				t.places = append(t.places, at)
			}
		}
		if len(t.places) == len(t.columns) {
			return len(cells)
		}
	}
	return 0
}

func (t *table) rows(r *csv.Reader, width int, visit func(Row) error) error {
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", t.path, err)
		}
		row := Row{table: t, cells: trimmed(cells)}
		if row.line, _ = r.FieldPos(0); len(row.cells) > width {
			return row.Errorf("the row has %d cells, and the header %d; a value with a %q in it needs quotes", len(row.cells), width, t.separator)
		}
		if len(row.cells) == 0 {
			continue
		}
		if err := visit(row); err != nil {
			return err
		}
	}
}

// Text is the cell in a column that was given to [Read].
func (r Row) Text(column string) string {
	if at := r.places[slices.Index(r.columns, column)]; at < len(r.cells) {
		return r.cells[at]
	}
	return ""
}

// grouped could be a whole number with a mark between its thousands.
var grouped = regexp.MustCompile(`^-?[1-9]\d{0,2}[.,]\d{3}$`)

// thousands are the spellings in which a mark can only stand between thousands.
var thousands = []struct {
	number *regexp.Regexp
	marks  string
}{
	{regexp.MustCompile(`^-?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})$`), ","},
	{regexp.MustCompile(`^-?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})$`), "."},
	{regexp.MustCompile(`^-?[1-9]\d{0,2}([ '’\x{a0}\x{202f}]\d{3})+([.,]\d+)?$`), " '’\u00a0\u202f"},
}

func ungrouped(text string) string {
	for _, t := range thousands {
		if t.number.MatchString(text) {
			return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(t.marks, r) }), "")
		}
	}
	return text
}

// Number reads a cell with a decimal point or comma, and marks between thousands. It
// refuses to guess at 1,234, and at 1.234 in a file with semicolons, where the point may mark thousands.
func (r Row) Number(column string) (float64, error) {
	text := r.Text(column)
	n, err := strconv.ParseFloat(text, 64)
	if grouped.MatchString(text) && (strings.Contains(text, ",") || r.separator == ';') {
		return 0, r.Errorf("%s is %q, which could be a fraction or thousands; write thousands with no mark, and a fraction with a fourth decimal", column, text)
	}
	if err != nil {
		n, err = strconv.ParseFloat(strings.Replace(ungrouped(text), ",", ".", 1), 64)
	}
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, r.Errorf("%s is %q, which is not a plain number such as 1250.5", column, text)
	}
	return n, nil
}

// Errorf is an error that names the row's file and line.
func (r Row) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", r.path, r.line, fmt.Sprintf(format, args...))
}
