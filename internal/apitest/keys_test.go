package apitest

import (
	"fmt"
	"go/ast"
	"go/types"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestJSONKeys(t *testing.T) { holdKeys(t, "testdata/json.txt", "json") }
func TestYAMLKeys(t *testing.T) { holdKeys(t, "testdata/yaml.txt", "yaml") }

func holdKeys(t *testing.T, file, format string) {
	listed, lines := findDocuments(product(t), format).match(read(t, file))
	hold(t, file, listed, lines, *update)
}

// foreign packages have keys that others define, or that never leave the program.
var foreign = regexp.MustCompile(`/(p4rt|testbed|benchpeers|daemon|softswitch/internal|p4src|sairedis|nodeconf|page)(/|$)`)

// documents are the structs that have keys of one format, by the names of their package and type.
type documents struct {
	format string
	keys   map[string][]string
	// outermost are the names of those that no other contains.
	outermost []string
	nested    map[*types.Struct]bool
	inside    []*types.Struct
}

func findDocuments(sources []source, format string) *documents {
	d := &documents{format: format, keys: map[string][]string{}, nested: map[*types.Struct]bool{}}
	names := map[*types.Struct]string{}
	for _, s := range sources {
		if foreign.MatchString(s.Path()) {
			continue
		}
		for name, structure := range s.structs {
			if !d.isTagged(structure) {
				continue
			}
			for stem, n := name, 2; d.keys[name] != nil; n++ {
				name = fmt.Sprintf("%s#%d", stem, n)
			}
			names[structure], d.keys[name] = name, d.fields("", structure)
		}
	}
	for structure, name := range names {
		if !d.nested[structure] {
			d.outermost = append(d.outermost, name)
		}
	}
	return d
}

// structs yields each struct under the name of the type or function that it stands in.
func (s source) structs(yield func(string, *types.Struct) bool) {
	for _, file := range s.files {
		var name string
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.FuncDecl:
				name = node.Name.Name
			case *ast.TypeSpec:
				name = node.Name.Name
			case *ast.StructType:
				if structure, ok := s.info.TypeOf(node).(*types.Struct); ok && !yield(s.Name()+"."+name, structure) {
					return
				}
			}
		}
	}
}

// match returns the listed lines and today's, under the same names. A Go name is no
// promise here, so a document that has lost its name is known by its keys.
func (d *documents) match(listed []string) (renamed, lines []string) {
	promised := map[string][]string{}
	for _, line := range listed {
		name, key, _ := strings.Cut(line, ": ")
		promised[name] = append(promised[name], key)
	}
	names := slices.Clone(d.outermost)
	for name, keys := range promised {
		if d.keys[name] == nil {
			name = d.heir(name, keys, promised)
		}
		names, renamed = append(names, name), append(renamed, under(name, keys)...)
	}
	for _, name := range names {
		lines = append(lines, under(name, d.keys[name])...)
	}
	return renamed, lines
}

// heir is the smallest unlisted document that has all these keys, or else the old name.
func (d *documents) heir(old string, keys []string, promised map[string][]string) string {
	heir := old
	for _, name := range slices.Sorted(maps.Keys(d.keys)) {
		if promised[name] == nil && len(without(keys, d.keys[name])) == 0 && (heir == old || len(d.keys[name]) < len(d.keys[heir])) {
			heir = name
		}
	}
	return heir
}

func under(name string, keys []string) (lines []string) {
	for _, key := range keys {
		lines = append(lines, name+": "+key)
	}
	return lines
}

func (d *documents) isTagged(t *types.Struct) bool {
	for i := range t.NumFields() {
		if tag := reflect.StructTag(t.Tag(i)).Get(d.format); tag != "" && tag != "-" {
			return true
		}
	}
	return false
}

func (d *documents) fields(at string, t *types.Struct) (keys []string) {
	d.inside = append(d.inside, t)
	defer func() { d.inside = d.inside[:len(d.inside)-1] }()
	for i := range t.NumFields() {
		field := t.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get(d.format), ",")
		inner, isStruct := pointee(field.Type()).Underlying().(*types.Struct)
		switch {
		case isStruct && name == "" && (options == "inline" || field.Embedded() && d.format == "json"):
			d.nested[inner] = true
			keys = append(keys, d.fields(at, inner)...)
		case name == "-" || !field.Exported():
		case name != "":
			keys = append(keys, d.value(at+"."+name, field.Type(), strings.Contains(options, "omit"))...)
		case d.format == "json":
			keys = append(keys, d.value(at+"."+field.Name(), field.Type(), false)...)
		}
	}
	return keys
}

// value lists a key and those below it. Only JSON, which programs read, is held to a
// kind of value: a key of a file may come to take more kinds.
func (d *documents) value(at string, t types.Type, optional bool) (keys []string) {
	kind := "any"
	switch u := pointee(t).Underlying().(type) {
	case *types.Basic:
		kind = basicKind(u)
	case *types.Struct:
		kind, d.nested[u] = "object", true
		if !slices.Contains(d.inside, u) {
			keys = d.fields(at, u)
		}
	case *types.Map:
		kind, keys = "object", d.value(at+".*", u.Elem(), false)
	case interface{ Elem() types.Type }:
		kind, keys = "list", d.value(at+"[]", u.Elem(), false)
	}
	switch {
	case d.format != "json" && (strings.HasSuffix(at, "[]") || strings.HasSuffix(at, "*")):
		return keys
	case d.format != "json":
		return append(keys, at)
	case types.NewMethodSet(types.NewPointer(pointee(t))).Lookup(nil, "MarshalText") != nil:
		kind, keys = "string", nil
	case types.NewMethodSet(types.NewPointer(pointee(t))).Lookup(nil, "MarshalJSON") != nil:
		kind, keys = "any", nil
	}
	if optional {
		kind += ", or absent"
	}
	return append(keys, at+" "+kind)
}

func basicKind(t *types.Basic) string {
	switch info := t.Info(); {
	case info&types.IsInteger != 0:
		return "integer"
	case info&types.IsFloat != 0:
		return "number"
	default:
		return t.Name()
	}
}
