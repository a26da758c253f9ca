package csvfile

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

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

// Number reads a cell with a decimal point or comma, and marks between thousands.
// Either could be meant by 1,234, and by 1.234 in a file with semicolons: those go by
// the decimal mark of the column's other numbers, and are refused where none has one.
func (r Row) Number(column string) (float64, error) {
	text := r.Text(column)
	if grouped.MatchString(text) && (strings.Contains(text, ",") || r.separator == ';') {
		switch at := len(text) - len(",000"); r.decimalMark(column) {
		case 0:
			return 0, r.Errorf("%s is %q, which could be a fraction or thousands; write thousands with no mark, and a fraction with a fourth decimal", column, text)
		case text[at]:
		default:
			text = text[:at] + text[at+1:]
		}
	}
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		n, err = strconv.ParseFloat(strings.Replace(ungrouped(text), ",", ".", 1), 64)
	}
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, r.Errorf("%s is %.80q, which is not a plain number such as 1250.5", column, text)
	}
	return n, nil
}

// decimalMark is the one that a column's plain cases agree on, or 0.
func (t *table) decimalMark(column string) byte {
	if mark, known := t.decimalMarks[column]; known {
		return mark
	}
	var mark byte
	for _, row := range t.rows {
		text := row.Text(column)
		if grouped.MatchString(text) {
			continue
		}
		text = ungrouped(text)
		if at := strings.IndexAny(text, ".,"); at >= 0 && mark == 0 {
			mark = text[at]
		} else if at >= 0 && mark != text[at] {
			mark = 0
			break
		}
	}
	if t.decimalMarks == nil {
		t.decimalMarks = map[string]byte{}
	}
	t.decimalMarks[column] = mark
	return mark
}

// dropTotals takes off a last row that is named for totals. Its figures must bear that
// out, since it could also be a switch or a link of that name.
func (t *table) dropTotals() error {
	if len(t.rows) < 2 {
		return nil
	}
	last, above := t.rows[len(t.rows)-1], t.rows[:len(t.rows)-1]
	if !slices.Contains([]string{"total", "totals", "grandtotal", "sum"}, strings.TrimSuffix(heading(last.cells[0]), ":")) {
		return nil
	}
	for i, column := range t.columns {
		if t.places[i] == 0 || last.Text(column) == "" {
			continue
		}
		total, err := last.Number(column)
		if err != nil {
			return nil //nolint:nilerr // a row with other text is not one of totals
		}
		sum := 0.0
		for _, row := range above {
			n, _ := row.Number(column) // whoever reads the row is told
			sum += n
		}
		// A spreadsheet saves the figures rounded, as it shows them.
		if math.Abs(total-sum) > 0.01*math.Abs(sum) {
			return last.Errorf("this looks like a row of totals, but its %s is not the %.6g that the rows above add up to; delete the row, or move it up if it is none", column, sum)
		}
	}
	t.rows = above
	return nil
}
