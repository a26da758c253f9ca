package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// sources are the texts of the repository's files whose paths match.
func sources(t *testing.T, pattern string) map[string]string {
	root, wanted, all := os.DirFS(Root(t)), regexp.MustCompile(pattern), map[string]string{}
	check(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "build", "dist"}, name):
			return fs.SkipDir
		case wanted.MatchString(name):
			var text []byte
			text, err = fs.ReadFile(root, name)
			all[name] = string(text)
		}
		return err
	}))
	return all
}

func TestMakeTargetsExist(t *testing.T) {
	makefile := sources(t, `^Makefile$`)["Makefile"]
	for _, p := range Pages(t) {
		for _, line := range p.Code() {
			args, _ := Arguments(line.Text, "make")
			for _, arg := range args {
				want := "\n" + arg + ":"
				if variable, _, ok := strings.Cut(arg, "="); ok {
					want = variable
				}
				if !strings.Contains(makefile, want) {
					t.Errorf("%s:%d: the Makefile has no %s", p.Path, line.Number, arg)
				}
			}
		}
	}
}

// "go test" passes where its pattern matches nothing, so a figure's command would rot unseen.
func TestGoTestCommandsFindTheirTests(t *testing.T) {
	tests := sources(t, `_test\.go$`)
	for _, p := range Pages(t) {
		for _, line := range p.Code() {
			args, _ := Arguments(line.Text, "go")
			i := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "./") })
			if i < 0 || args[0] != "test" {
				continue
			}
			functions := testsIn(tests, args[i])
			if len(functions) == 0 {
				t.Errorf("%s:%d: %s has no tests", p.Path, line.Number, args[i])
			}
			for j, arg := range args[1:] {
				kind := map[string]string{"-run": "Test", "-bench": "Benchmark"}[args[j]]
				pattern, _, _ := strings.Cut(arg, "/")
				if kind != "" && arg != "^$" && arg != "NAME" && !slices.ContainsFunc(functions, func(name string) bool {
					return strings.HasPrefix(name, kind) && regexp.MustCompile(pattern).MatchString(name)
				}) {
					t.Errorf("%s:%d: nothing in %s matches %s %s", p.Path, line.Number, args[i], args[j], arg)
				}
			}
		}
	}
}

var testFunction = regexp.MustCompile(`(?m)^func ((?:Test|Benchmark)\w*)\(`)

func testsIn(tests map[string]string, packages string) []string {
	dir, below := strings.CutSuffix(path.Clean(packages), "/...")
	var names []string
	for name, text := range tests {
		if path.Dir(name) == dir || below && strings.HasPrefix(name, dir+"/") {
			for _, m := range testFunction.FindAllStringSubmatch(text, -1) {
				names = append(names, m[1])
			}
		}
	}
	return names
}

func TestTheArchitectureHasEverySharedPackageAndNoOther(t *testing.T) {
	page, named := Read(t, "docs/architecture.md"), map[string]bool{}
	for _, span := range page.Spans() {
		named[path.Base(span.Text)] = true
	}
	exists := map[string]bool{}
	for name := range sources(t, `^(internal|(controlplane|dataplane)(/internal)?)/[^/]+/[^/]+\.go$`) {
		dir := path.Dir(name)
		if !exists[dir] && !named[path.Base(dir)] {
			t.Errorf("%s lacks %s", page.Path, dir)
		}
		exists[dir] = true
	}
	for _, r := range page.rows() {
		for _, name := range spans(r.cells[0]) {
			if parent := spans(r.heading); len(parent) == 1 && !exists[parent[0]+"/"+name] {
				t.Errorf("%s:%d: there is no %s/%s", page.Path, r.Number, parent[0], name)
			}
		}
	}
}
