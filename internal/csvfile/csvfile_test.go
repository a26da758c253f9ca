package csvfile

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// rates reads a table of name and rate, and spells it as a=1 b=2.
func rates(text string, most limits) (string, error) {
	rows, err := read("f", strings.NewReader(text), most, []string{"name", "line_rate"})
	var got []string
	for _, row := range rows {
		rate, err := row.Number("line_rate")
		if err != nil {
			return "", err
		}
		got = append(got, fmt.Sprintf("%s=%v", row.Text("name"), rate))
	}
	return strings.Join(got, " "), err
}

const commas, semicolons = "name,line_rate\n", "name;line_rate\n"

var readable = map[string]string{
	commas + "a,1.5\n": "a=1.5",
	"\ufeffTraffic\r\n\r\nLine Rate;Name;\r\n1,5;a\r\n;;":                     "a=1.5",
	strings.Join(strings.Split("name\tlinerate\na\t2 ", ""), "\x00") + "\x00": "a=2",
	"name, note, line-rate\n \"a,b\", caf\xe9, 1e3":                           "a,b=1000",
	"# name,line_rate\n# a comment, with a comma\na,1":                        "a=1",
	"```csv\n" + commas + "a,1\n```\n":                                        "a=1",
	commas + "a,\"1,250.5\"":                                                  "a=1250.5",
	semicolons + "a;1.250,5":                                                  "a=1250.5",
	semicolons + "a;1\u00a0250":                                               "a=1250",
	semicolons + "a;1,234\nb;0,5\nc;2.000":                                    "a=1.234 b=0.5 c=2000",
	commas + "a,\"1,234\"\nb,0.5":                                             "a=1234 b=0.5",
	"name,line_rate\ra,1\r\rb,2\x1a\x00":                                      "a=1 b=2",
	commas + "a,1.5\nb,2\n\nTotal:,3.5":                                       "a=1.5 b=2",
	commas + "total,7\nb,2":                                                   "total=7 b=2",
}

func TestTablesAsSpreadsheetsSaveThem(t *testing.T) {
	for text, want := range readable {
		if got, err := rates(text, inMemory); got != want || err != nil {
			t.Errorf("%q gives %q and %v, not %q", text, got, err, want)
		}
	}
}

func TestFaultsNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		commas + "a,1,5":                     "f:2: the row has 3 cells, and the header 2",
		commas + "\na,\"1,234\"":             `f:3: line_rate is "1,234", which could be a fraction or thousands`,
		semicolons + "a;1.234":               "could be a fraction or thousands",
		semicolons + "a;1,234\nb;0,5\nc;0.5": "could be a fraction or thousands",
		commas + "a":                         `f:2: line_rate is "", which is not a plain number`,
		commas + "a,\"12,50.5\"":             "not a plain number",
		commas + "a,NaN":                     "not a plain number",
		commas + "#N/A,1":                    "f:2: #N/A is a formula's error",
		commas + "# a,\"b\nc,1":              "f:2: a quote in this comment is left open",
		commas + "caf\xe9,1":                 "f:2: name is \"caf\\xe9\", which is not UTF-8",
		commas + "\"a\nb\",1":                "f:2: name is \"a\\nb\", which has a control character",
		commas + "a,1\nTotal,5":              "f:3: this looks like a row of totals, but its line_rate is not the 1 that",
		"a,1\n":                              "f:1: there is no header with the columns name,line_rate",
		"Title\nname,rate\n":                 "f:2: there is no header with the columns name,line_rate; this row lacks line_rate",
		"name,line_rate,Name\n":              "f:1: the header has the column name twice",
		"\n\n":                               "f:1: the file is empty",
		"PK\x03\x04":                         "f:1: this is a spreadsheet's workbook",

		commas + strings.Repeat("a,1\r\n", 300_000) + "b,x":   "f:300002: line_rate",
		commas + "a,1\n\"" + strings.Repeat("b,2\n", 300_000): "f:3: the row is longer than 1 MiB",
	} {
		if _, err := rates(text, inMemory); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q gives %v, not %q", text, err, want)
		}
	}
}

func TestATableInMemoryHasLimits(t *testing.T) {
	text := commas + strings.Repeat("a,1\n", 300_000)
	for most, want := range map[limits]string{
		{rows: 2, bytes: 2 << 20}:       "f:4: the table has more than 2 rows",
		{rows: 300_000, bytes: 1 << 20}: "f: the file is larger than 1 MiB",
		{rows: 300_000, bytes: 2 << 20}: "<nil>",
	} {
		if _, err := rates(text, most); fmt.Sprint(err) != want {
			t.Errorf("%+v gives %v, not %s", most, err, want)
		}
	}
}

func TestPrefix(t *testing.T) {
	for text, want := range map[string]string{
		"10.1.0.0/16": "10.1.0.0/16", "2001:DB8::1": "2001:db8::1/128",
		"10.1.0.1/16": "f:2: 10.1.0.1/16 has host bits set; is it 10.1.0.0/16?", "::ffff:10.0.0.1": "is not a prefix", "10.1/16": "is not a prefix",
	} {
		rows, err := read("f", strings.NewReader("prefix\n"+text), inMemory, []string{"prefix"})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := rows[0].Prefix("prefix"); err == nil && got.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v and %v, not %s", text, got, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for text := range readable {
		f.Add(text)
	}
	placed := regexp.MustCompile(`^f:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := rates(text, inMemory); err != nil && !placed.MatchString(err.Error()) {
			t.Errorf("the error does not name the line: %v", err)
		}
	})
}
