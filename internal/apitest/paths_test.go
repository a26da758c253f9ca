package apitest

import (
	"go/ast"
	"go/types"
	"regexp"
	"strings"
	"testing"
)

func TestAPIPaths(t *testing.T) { Hold(t, "testdata/paths.txt", apiPaths(product(t))) }

// The tests of the manual hold the reference to what the code serves.
func TestMetrics(t *testing.T) {
	Hold(t, "testdata/metrics.txt", metrics(read(t, repository+"/docs/reference/metrics.md")))
}

var (
	route = regexp.MustCompile(`^(GET|POST|PUT|DELETE) /|^/v\d+/`)
	code  = regexp.MustCompile("`([^`]+)`")
)

func apiPaths(sources []source) (lines []string) {
	for _, s := range sources {
		for call := range s.calls {
			var words []string
			for _, arg := range call.Args {
				if text, ok := s.text(arg); ok {
					words = append(words, text)
				} else if s.info.TypeOf(arg) == types.Typ[types.String] {
					break // a helper that passes its caller's path on
				}
			}
			switch {
			case len(words) == 0:
			case strings.HasSuffix(s.info.TypeOf(call).String(), "gnmitree.Branch"):
				lines = append(lines, s.branch(call, words)...)
			case route.MatchString(words[0]):
				lines = append(lines, s.route(words)...)
			}
		}
	}
	return lines
}

// branch lists a gNMI path, its key, and the keys of the document that is served there.
func (s source) branch(call *ast.CallExpr, words []string) []string {
	path := "gNMI /" + words[0]
	if len(words) > 1 {
		path += "[" + words[1] + "]"
	}
	name, _ := call.Fun.(*ast.Ident)
	if selector, ok := call.Fun.(*ast.SelectorExpr); ok {
		name = selector.Sel
	}
	lines := []string{path}
	for document := range s.info.Instances[name].TypeArgs.Types() {
		d := documents{format: "json", nested: map[*types.Struct]bool{}}
		lines = append(lines, under(path, d.value("value", document, false))...)
	}
	return lines
}

// route lists an HTTP route and its parameters, under the front that serves it.
func (s source) route(words []string) []string {
	front, _, _ := strings.Cut(strings.TrimPrefix(s.dir(), "controlplane/"), "/")
	path := "HTTP " + front + " " + words[0]
	return append(under(path, words[1:]), path)
}

// metrics lists each with its labels: one more label changes what a query selects.
func metrics(reference []string) (lines []string) {
	for _, row := range reference {
		cells := strings.Split(row, "|")
		if !strings.HasPrefix(row, "| `headgate_") {
			continue
		}
		for _, name := range code.FindAllStringSubmatch(cells[1], -1) {
			lines = append(lines, name[1]+"{"+strings.Trim(strings.ReplaceAll(cells[2], "`", ""), " ")+"}")
		}
	}
	return lines
}
