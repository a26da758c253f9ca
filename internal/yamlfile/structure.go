package yamlfile

import (
	"cmp"
	"encoding"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
)

func (d *decoder) structure(n *node, into reflect.Value, path string, at place) {
	entries, ok := d.entries(n, path, at)
	if !ok {
		return
	}
	shape := shapeOf(into.Type())
	fields, required := shape.fields, slices.Clone(shape.required)
	if d.isNewer(entries, into, fields, path) {
		return
	}
	if names, ok := reflect.TypeAssert[Names](into.Addr()); ok {
		d.names = names
		slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(fields[b.key].urgency, fields[a.key].urgency) })
	}
	for _, e := range entries {
		if field, ok := fields[e.key]; ok {
			before, value, path := d.count, into.FieldByIndex(field.index), join(path, e.key)
			if d.value(e.value, value, path, e.at); d.count == before && !d.Has(path) {
				continue // null
			}
			if field.anyCase {
				value.SetString(strings.ToLower(value.String()))
			}
			required = slices.DeleteFunc(required, func(key string) bool { return key == e.key })
			continue
		}
		if isForeign(into) {
			continue
		}
		keys := slices.Sorted(maps.Keys(fields))
		d.faultAt(e.at, path, "unknown key %q; %s", e.key, Suggest(e.key, keys))
		// A misspelt key is one fault, not two.
		meant := nearest(e.key, keys)
		required = slices.DeleteFunc(required, func(key string) bool { return key == meant })
	}
	for _, key := range required {
		d.faultAt(at, path, "%q is missing", key)
	}
}

// isNewer comes first, so that a file of a later format is not answered with its unknown keys.
func (d *decoder) isNewer(entries []entry, into reflect.Value, fields map[string]field, path string) bool {
	for _, e := range entries {
		var given uint32
		if field := fields[e.key]; field.version && setScalar(e.value.text, reflect.ValueOf(&given).Elem()) == nil {
			if known := into.FieldByIndex(field.index).Convert(reflect.TypeFor[uint64]()).Uint(); uint64(given) > known {
				d.faultAt(e.value.at, join(path, e.key), "this program reads format %d, not %d", known, given)
				return true
			}
		}
	}
	return false
}

// Foreign is embedded in a struct that reads part of another program's format.
// Unknown keys are then passed over, and the struct takes keys and values even
// where it also has an UnmarshalText.
type Foreign struct{}

func (Foreign) foreign() {}

func isForeign(structure reflect.Value) bool {
	return structure.Type().Implements(reflect.TypeFor[interface{ foreign() }]())
}

// Shorthand is a struct that is written either as its keys or as a single value, such as true.
type Shorthand interface {
	encoding.TextUnmarshaler
	TakesKeys()
}

func takesKeys(structure reflect.Value) bool {
	return isForeign(structure) || structure.Addr().Type().Implements(reflect.TypeFor[Shorthand]())
}

type field struct {
	index            []int
	anyCase, version bool
	// urgency is 0 unless it is to be read first.
	urgency int
}

// A shape is the keys of a struct. It never changes.
type shape struct {
	fields   map[string]field
	required []string
}

// shapes is by type, since reading the tags again for each item of a list took a quarter of the time.
var shapes sync.Map

func shapeOf(structure reflect.Type) *shape {
	known, _ := shapes.Load(structure)
	s, ok := known.(*shape)
	if !ok {
		s = &shape{fields: map[string]field{}}
		s.collect(structure, nil)
		shapes.Store(structure, s)
	}
	return s
}

func (s *shape) collect(structure reflect.Type, within []int) {
	for f := range structure.Fields() {
		tag, ok := f.Tag.Lookup("yaml")
		if !ok || tag == "-" {
			continue
		}
		key, options, _ := strings.Cut(tag, ",")
		index := slices.Concat(within, f.Index)
		if options == "inline" {
			s.collect(f.Type, index)
			continue
		}
		urgency := 0
		if strings.Contains(options, "first") {
			urgency = structure.NumField() - f.Index[0]
		}
		s.fields[key] = field{index, strings.Contains(options, "anycase"), strings.Contains(options, "version"), urgency}
		if strings.Contains(options, "required") {
			s.required = append(s.required, key)
		}
	}
}
