package csvfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	for text, want := range map[string]string{
		"name,rate\na,1.5\n":                             "a=1.5",
		"\ufeffTraffic\r\n\r\nRate;Name;\r\n1,5;a\r\n;;": "a=1.5",
		"\xff\xfen\x00a\x00m\x00e\x00\t\x00r\x00a\x00t\x00e\x00\n\x00a\x00\t\x002\x00": "a=2",
		"name, note, rate\n \"a,b\", x, 1e3":                                           "a,b=1000",
		"name,rate\na,1,5":                                                             "f:2: the row has 3 cells, and the header 2",
		"name,rate\n\na,\"1,234\"":                                                     `f:3: rate is "1,234", which could be a fraction or thousands`,
		"name;rate\na;1.234":                                                           "could be a fraction or thousands",
		"name,rate\na":                                                                 `f:2: rate is "", which is not a plain number`,
		"name,rate\na,\"1,250.5\"":                                                     "a=1250.5",
		"name;rate\na;1.250,5":                                                         "a=1250.5",
		"name;rate\na;1\u00a0250":                                                      "a=1250",
		"name,rate\na,\"12,50.5\"":                                                     "not a plain number",
		"name,rate\na,NaN":                                                             "not a plain number",
		"name,rate\ra,1\r\rb,2\x1a\x00":                                                "a=1b=2",
		"name,rate\r\n" + strings.Repeat("a,1\r\n", 300_000) + "b,x":                   "f:300002: rate",
		"a,1\n": "f:1: there is no header with the columns name,rate",
	} {
		path := filepath.Join(t.TempDir(), "f")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		rows, err := Read(path, "name", "rate")
		var got strings.Builder
		for _, row := range rows {
			var rate float64
			rate, err = row.Number("rate")
			fmt.Fprintf(&got, "%s=%v", row.Text("name"), rate)
		}
		if err == nil && got.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q gives %.80q and %v, not %q", text, got.String(), err, want)
		}
	}
}
