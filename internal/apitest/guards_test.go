package apitest

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// miniature is a product in three packages, each of which follows a line with its path.
const miniature = `-- internal/gnmitree
package gnmitree
type Branch struct{}
func List[T any](path, key string, get func() T) Branch { return Branch{} }
-- internal/spec
package spec
type Level int
const (Low Level = iota; High)
type Inner struct{ Depth int 'json:"depth"' }
type Options struct {
	Level Level 'json:"level" yaml:"level"'
	Inner []Inner 'json:"inner"'
}
func (Options) Valid() bool { return true }
-- front
package front
import ("MODULE/internal/gnmitree"; "MODULE/internal/spec")
const Limit = 64
type Options = spec.Options
type Key struct{ Name string }
type Sink interface{ Put(Key) }
func Run(o Options) error { return nil }
func handle(pattern string, parameters ...string) {}
func serve() {
	gnmitree.List("peers/peer", "name", func() (o Options) { return })
	handle("GET /status", "wait")
}
`

func compile(t *testing.T, text string) []source {
	t.Helper()
	c := &checker{positions: token.NewFileSet()}
	for _, part := range strings.Split(strings.NewReplacer("'", "`", "MODULE/", module).Replace(text), "-- ")[1:] {
		path, code, _ := strings.Cut(part, "\n")
		file, err := parser.ParseFile(c.positions, path, code, 0)
		if err != nil {
			t.Fatal(err)
		}
		if err := c.check(module+path, []*ast.File{file}); err != nil {
			t.Fatal(err)
		}
	}
	return c.sources
}

// broken names the guards that find something gone after these replacements.
func broken(t *testing.T, replacements ...string) string {
	before, after := compile(t, miniature), compile(t, strings.NewReplacer(replacements...).Replace(miniature))
	gone := map[string][]string{"go": without(goNames(before), goNames(after)), "paths": without(apiPaths(before), apiPaths(after))}
	for _, format := range []string{"json", "yaml"} {
		_, listed := findDocuments(before, format).match(nil)
		gone[format] = without(findDocuments(after, format).match(listed))
	}
	maps.DeleteFunc(gone, func(_ string, lines []string) bool { return len(lines) == 0 })
	return strings.Join(slices.Sorted(maps.Keys(gone)), " ")
}

func TestGuardsTellWhatBreaksFromWhatDoesNot(t *testing.T) {
	for _, c := range []struct {
		change       string
		replacements []string
		guards       string
	}{
		{"a constant's value", []string{"= 64", "= 32"}, "go"},
		{"a parameter", []string{"o Options) error", "o *Options) error"}, "go"},
		{"a field behind an alias", []string{"\tLevel Level", "\tGrade Level"}, "go"},
		{"a field two types behind an alias", []string{"Depth int", "Depth int64"}, "go"},
		{"a method behind an alias", []string{"Valid()", "valid()"}, "go"},
		{"the values of a hidden type", []string{"Low Level = iota; High", "High Level = iota; Low"}, "go"},
		{"a method more in an interface", []string{"Put(Key)", "Put(Key); Close()"}, "go"},
		{"a struct that == no longer takes", []string{"Name string", "Name string; more []int"}, "go"},
		{"a JSON key", []string{`"depth"`, `"deep"`}, "json paths"},
		{"a JSON key that may be absent", []string{`"inner"`, `"inner,omitempty"`}, "json paths"},
		{"a JSON value's kind", []string{"Depth int", "Depth string"}, "go json paths"},
		{"a JSON key of a renamed type", []string{`"depth"`, `"deep"`, "spec", "api"}, "json paths"},
		{"a YAML key", []string{`yaml:"level"`, `yaml:"grade"`}, "yaml"},
		{"a gNMI path", []string{"peers/peer", "peers/session"}, "paths"},
		{"a gNMI list's key", []string{`"name"`, `"id"`}, "paths"},
		{"an HTTP route", []string{"GET /status", "GET /state"}, "paths"},
		{"an HTTP parameter", []string{`, "wait"`, ""}, "paths"},
		{"a package that moves", []string{"internal/spec", "internal/routing/api", "spec", "api"}, ""},
		{"a hidden type that is renamed", []string{"type Inner", "type Part", "[]Inner", "[]Part"}, ""},
		{"a new field", []string{"Depth int", "More bool; Depth int"}, ""},
	} {
		if guards := broken(t, c.replacements...); guards != c.guards {
			t.Errorf("%s fails the guards %q, want %q", c.change, guards, c.guards)
		}
	}
}

func TestMetricsAreHeldWithTheirLabels(t *testing.T) {
	got := metrics([]string{"| Metric | Label | Meaning |", "| `headgate_a`, `headgate_b` | `rpa`, `kind` | As `show` |", "| `headgate_c` | | |"})
	if want := []string{"headgate_a{rpa, kind}", "headgate_b{rpa, kind}", "headgate_c{}"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

type complaints struct {
	testing.TB
	text strings.Builder
}

func (c *complaints) Errorf(format string, args ...any) { fmt.Fprintf(&c.text, format, args...) }

func TestUpdateOnlyAdds(t *testing.T) {
	for _, c := range []struct {
		lines           string
		update          bool
		complaint, file string
	}{
		{"a b", false, "", "a b"},
		{"a b c", false, "new", "a b"},
		{"a", false, "gone", "a b"},
		{"c b a", true, "", "a b c"},
		{"a c", true, "gone", "a b"},
	} {
		file, heard := filepath.Join(t.TempDir(), "list.txt"), &complaints{TB: t}
		if err := os.WriteFile(file, []byte("a\nb\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		hold(heard, file, read(t, file), strings.Fields(c.lines), c.update)
		complaint, _, _ := strings.Cut(strings.ReplaceAll(heard.text.String(), ",", ""), " ")
		if after := strings.Join(read(t, file), " "); complaint != c.complaint || after != c.file {
			t.Errorf("%+v: the complaint is %q, and the file has %q", c, heard.text.String(), after)
		}
	}
}
