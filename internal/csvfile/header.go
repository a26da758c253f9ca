package csvfile

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/textfile"
)

// headerWithin is how many rows are searched for the header.
const headerWithin = 20

// heading is a column's name as it is compared: "Peer Type" and "# peer-type" are peer_type.
func heading(cell string) string { return strings.ToLower(headingMarks.Replace(cell)) }

var headingMarks = strings.NewReplacer(" ", "", "\u00a0", "", "_", "", "-", "", "#", "")

// findHeader sets the separator and the columns' places, and returns the header's line.
func (t *table) findHeader(head []byte) (line int, _ error) {
	if kind := textfile.Packed(head); kind != "" {
		return 0, fmt.Errorf("%s:1: this is %s; save the table as CSV", t.path, kind)
	} else if len(bytes.TrimSpace(head)) == 0 {
		return 0, fmt.Errorf("%s:1: the file is empty; it needs a header with the columns %s", t.path, strings.Join(t.columns, ","))
	}
	nearestLine, nearest := 1, t.columns
	for _, t.separator = range ",;\t|" {
		r := t.reader(bytes.NewReader(head))
		for range headerWithin {
			cells, err := r.Read()
			if err != nil {
				break
			}
			line, _ = r.FieldPos(0)
			switch missing, twice := t.place(trimmed(cells)); {
			case len(missing) == 0 && twice != "":
				return 0, fmt.Errorf("%s:%d: the header has the column %s twice", t.path, line, twice)
			case len(missing) == 0:
				return line, nil
			case len(missing) < len(nearest):
				nearestLine, nearest = line, missing
			}
		}
	}
	lack := ""
	if len(nearest) < len(t.columns) {
		lack = "; this row lacks " + strings.Join(nearest, ",")
	}
	return 0, fmt.Errorf("%s:%d: there is no header with the columns %s%s", t.path, nearestLine, strings.Join(t.columns, ","), lack)
}

// place takes a row for the header.
func (t *table) place(cells []string) (missing []string, twice string) {
	for i, c := range cells {
		cells[i] = heading(c)
	}
	t.places, t.width = nil, len(cells)
	for _, name := range t.columns {
		at := slices.Index(cells, heading(name))
		if t.places = append(t.places, at); at < 0 {
			missing = append(missing, name)
		} else if slices.Contains(cells[at+1:], cells[at]) {
			twice = name
		}
	}
	return missing, twice
}
