package manual

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// CheckKeys fails unless the page's tables have every YAML key of T, and no
// other. Such a table is headed "Key", or "Key of `some[].path`". In its first
// column, `.b` after `x.a` is `x.b`. A key may also be named anywhere in the row of
// one that holds it. The keys under those of elsewhere are on another page.
func CheckKeys[T any](t testing.TB, p Page, elsewhere ...string) {
	t.Helper()
	keys := keysOf(reflect.TypeFor[T](), "", elsewhere)
	listed := map[field]bool{}
	for _, r := range p.rows() {
		for _, name := range r.keys() {
			if !list(listed, keys, name, r) {
				t.Errorf("%s:%d: the file has no key %s", p.Path, r.Number, name)
			}
		}
	}
	for _, k := range keys {
		if !listed[k.field] {
			listed[k.field] = true
			t.Errorf("%s lacks the key %s", p.Path, k.path)
		}
	}
}

// field is a key of one struct. It needs to be listed at only one of its paths.
type field struct {
	owner reflect.Type
	name  string
}

type key struct {
	field
	path string
}

func keysOf(of reflect.Type, prefix string, elsewhere []string) []key {
	for of.Kind() == reflect.Pointer || of.Kind() == reflect.Slice || of.Kind() == reflect.Map {
		of = of.Elem()
	}
	if of.Kind() != reflect.Struct {
		return nil
	}
	var all []key
	for f := range of.Fields() {
		switch name, options, _ := strings.Cut(f.Tag.Get("yaml"), ","); {
		case options == "inline":
			all = append(all, keysOf(f.Type, prefix, elsewhere)...)
		case name != "" && name != "-":
			all = append(all, key{field{of, name}, prefix + name})
			if !slices.Contains(elsewhere, prefix+name) {
				all = append(all, keysOf(f.Type, prefix+name+".", elsewhere)...)
			}
		}
	}
	return all
}

// keys are the paths in the row's first column, without their "[]".
func (r row) keys() []string {
	if r.heading != "Key" && !strings.HasPrefix(r.heading, "Key of `") {
		return nil
	}
	var names []string
	var parent string
	for _, name := range spans(r.cells[0]) {
		if !strings.HasPrefix(name, ".") {
			parent = name[:max(strings.LastIndex(name, "."), 0)]
		} else {
			name = parent + name
		}
		names = append(names, strings.ReplaceAll(strings.Join(append(spans(r.heading), name), "."), "[]", ""))
	}
	return names
}

var keyWord = regexp.MustCompile(`[\w-]+`)

// list notes what a row says of a path, and reports whether there is such a key.
func list(listed map[field]bool, keys []key, name string, r row) (found bool) {
	words := keyWord.FindAllString(strings.Join(spans(r.Text), " "), -1)
	for _, k := range keys {
		// A heading need not give the whole path.
		if k.path != name && (r.heading == "Key" || !strings.HasSuffix(k.path, "."+name)) {
			continue
		}
		found = true
		for _, other := range keys {
			holds := strings.HasPrefix(k.path+".", other.path+".")
			named := strings.HasPrefix(other.path, k.path+".") && slices.Contains(words, other.name)
			listed[other.field] = listed[other.field] || holds || named
		}
	}
	return found
}

var literal = regexp.MustCompile("^(`[^`]+`|[0-9.]+|true|false)$")

// Defaults has, by key, each value that a table of keys gives in its second column.
func (p Page) Defaults() map[string]string {
	all := map[string]string{}
	for _, r := range p.rows() {
		keys := r.keys()
		if len(keys) == 0 || strings.Contains(r.heading+r.cells[0], "[]") {
			continue // the items of a list have no place until there is one
		}
		values := strings.Split(strings.TrimSpace(r.cells[1]), ", ")
		for i, value := range values {
			if len(values) == len(keys) && literal.MatchString(value) {
				all[keys[i]] = strings.Trim(value, "`")
			}
		}
	}
	return all
}
