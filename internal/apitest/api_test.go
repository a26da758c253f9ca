package apitest

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite testdata/api.txt")

const (
	repository = "../.."
	golden     = "testdata/api.txt"
)

func TestExportedNamesAreThoseListed(t *testing.T) {
	got, err := exportedNames()
	if err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(golden, []byte(strings.Join(got, "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range listed {
		if _, ok := slices.BinarySearch(got, line); !ok {
			t.Errorf("gone or changed, which breaks other programs: %s", line)
		}
	}
	for _, line := range got {
		if !slices.Contains(listed, line) {
			t.Errorf("new, and a promise from now on; unexport it, or run go test ./internal/apitest -update: %s", line)
		}
	}
}

// exportedNames reads the files of every platform, and returns a sorted line for each name.
func exportedNames() (lines []string, _ error) {
	err := fs.WalkDir(os.DirFS(repository), ".", func(path string, entry fs.DirEntry, err error) error {
		switch name := entry.Name(); {
		case err != nil:
			return err
		case entry.IsDir() && (name == "internal" || name == "testdata" || path != "." && name[0] == '.'):
			return fs.SkipDir
		case filepath.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(repository, path), nil, parser.SkipObjectResolution)
		if err != nil || file.Name.Name == "main" {
			return err
		}
		for _, line := range declarations(file) {
			lines = append(lines, filepath.ToSlash(filepath.Dir(path))+": "+line)
		}
		return nil
	})
	slices.Sort(lines)
	return slices.Compact(lines), err
}

func declarations(file *ast.File) (lines []string) {
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			name := decl.Name.Name
			if decl.Recv != nil {
				name = strings.TrimPrefix(types.ExprString(decl.Recv.List[0].Type), "*") + "." + name
			}
			if decl.Name.IsExported() && ast.IsExported(name) {
				lines = append(lines, name+" "+spell(decl.Type))
			}
		case *ast.GenDecl:
			for _, spec := range decl.Specs {
				lines = append(lines, specification(decl.Tok, spec)...)
			}
		}
	}
	return lines
}

func specification(keyword token.Token, spec ast.Spec) (lines []string) {
	switch spec := spec.(type) {
	case *ast.ValueSpec:
		for _, name := range spec.Names {
			if name.IsExported() {
				lines = append(lines, name.Name+" "+keyword.String())
			}
		}
	case *ast.TypeSpec:
		name := spec.Name.Name
		structure, isStruct := spec.Type.(*ast.StructType)
		switch {
		case !spec.Name.IsExported():
		case spec.Assign.IsValid():
			return []string{name + " = " + spell(spec.Type)}
		case isStruct:
			return append(fields(name, structure), name+" struct")
		default:
			return []string{name + " " + spell(spec.Type)}
		}
	}
	return lines
}

func fields(owner string, structure *ast.StructType) (lines []string) {
	for _, field := range structure.Fields.List {
		if field.Names == nil {
			lines = append(lines, owner+" embeds "+spell(field.Type))
		}
		for _, name := range field.Names {
			if name.IsExported() {
				lines = append(lines, owner+"."+name.Name+" "+spell(field.Type))
			}
		}
	}
	return lines
}

// spell leaves out the names of parameters, which are no part of the promise.
func spell(expr ast.Expr) string {
	ast.Inspect(expr, func(node ast.Node) bool {
		if f, ok := node.(*ast.FuncType); ok {
			f.Params, f.Results = unnamed(f.Params), unnamed(f.Results)
		}
		return true
	})
	return types.ExprString(expr)
}

func unnamed(list *ast.FieldList) *ast.FieldList {
	if list == nil {
		return nil
	}
	bare := new(ast.FieldList)
	for _, field := range list.List {
		for range max(len(field.Names), 1) {
			bare.List = append(bare.List, &ast.Field{Type: field.Type})
		}
	}
	return bare
}
