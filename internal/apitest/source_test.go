package apitest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

const (
	repository = "../.."
	module     = "github.com/headgate/headgate/"
)

// source is a package without its tests.
type source struct {
	*types.Package
	files []*ast.File
	info  *types.Info
}

func (s source) dir() string { return strings.TrimPrefix(s.Path(), module) }

// text is the value of an expression that is a constant string.
func (s source) text(e ast.Expr) (string, bool) {
	value := s.info.Types[e].Value
	if value == nil || value.Kind() != constant.String {
		return "", false
	}
	return constant.StringVal(value), true
}

func (s source) calls(yield func(*ast.CallExpr) bool) {
	for _, file := range s.files {
		for node := range ast.Preorder(file) {
			if call, ok := node.(*ast.CallExpr); ok && !yield(call) {
				return
			}
		}
	}
}

func isPublic(p *types.Package) bool {
	return p.Name() != "main" && !slices.ContainsFunc(strings.Split(p.Path(), "/"), func(folder string) bool { return folder == "internal" || folder == "bmv2-tests" })
}

// A checker gives the packages that it has checked to those that follow, so each type exists once.
type checker struct {
	positions *token.FileSet
	outside   types.Importer
	sources   []source
}

func (c *checker) Import(path string) (*types.Package, error) {
	if i := slices.IndexFunc(c.sources, func(s source) bool { return s.Path() == path }); i >= 0 {
		return c.sources[i].Package, nil
	}
	return c.outside.Import(path)
}

func (c *checker) check(path string, files []*ast.File) error {
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Instances: map[*ast.Ident]types.Instance{}}
	p, err := (&types.Config{Importer: c}).Check(path, c.positions, files, info)
	c.sources = append(c.sources, source{p, files, info})
	return err
}

type listing struct {
	ImportPath, Dir, Export string
	GoFiles                 []string
}

// list returns the packages as Linux has them, each after those that it imports.
func list(args ...string) ([]listing, error) {
	cmd := exec.Command("go", append([]string{"list", "-deps", "-json=ImportPath,Dir,Export,GoFiles"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = repository, append(os.Environ(), "GOOS=linux"), os.Stderr
	out, err := cmd.Output()
	var all []listing
	for decoder := json.NewDecoder(bytes.NewReader(out)); err == nil && decoder.More(); {
		all = append(all, listing{})
		err = decoder.Decode(&all[len(all)-1])
	}
	return all, err
}

var load = sync.OnceValues(func() ([]source, error) {
	all, err := list("./...")
	if err != nil {
		return nil, err
	}
	var ours []listing
	args := []string{"-export"}
	for _, l := range all {
		if strings.HasPrefix(l.ImportPath, module) {
			ours = append(ours, l)
		} else if !strings.HasPrefix(l.ImportPath, "vendor/") {
			args = append(args, l.ImportPath)
		}
	}
	compiled, err := list(args...)
	if err != nil {
		return nil, err
	}
	c := &checker{positions: token.NewFileSet()}
	c.outside = importer.ForCompiler(c.positions, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(compiled[slices.IndexFunc(compiled, func(l listing) bool { return l.ImportPath == path })].Export)
	})
	for _, l := range ours {
		files := make([]*ast.File, len(l.GoFiles))
		for i, name := range l.GoFiles {
			if files[i], err = parser.ParseFile(c.positions, filepath.Join(l.Dir, name), nil, parser.SkipObjectResolution); err != nil {
				return nil, err
			}
		}
		if err := c.check(l.ImportPath, files); err != nil {
			return nil, fmt.Errorf("%s: %w", l.ImportPath, err)
		}
	}
	return c.sources, nil
})

func product(t *testing.T) []source {
	t.Helper()
	sources, err := load()
	if err != nil {
		t.Fatal(err)
	}
	return sources
}
