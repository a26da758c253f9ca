package yamlfile

import (
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// decoder fills Go values from the syntax tree. The library's own decoder stops
// at the first fault and loses the place of those that a field's type reports.
type decoder struct {
	*File
	targets       map[*ast.AliasNode]ast.Node
	anchors       map[string]ast.Node
	values, depth int
}

func newDecoder(f *File, root ast.Node) *decoder {
	d := &decoder{File: f, targets: map[*ast.AliasNode]ast.Node{}, anchors: map[string]ast.Node{}}
	ast.Walk(d, root)
	return d
}

// Visit ties each alias to the latest anchor of its name before it.
func (d *decoder) Visit(node ast.Node) ast.Visitor {
	switch n := node.(type) {
	case *ast.AnchorNode:
		d.anchors[n.Name.GetToken().Value] = n.Value
	case *ast.AliasNode:
		d.targets[n] = d.anchors[n.Value.GetToken().Value]
	}
	return d
}

// enter accounts for one value and strips its anchors and aliases. It returns
// nil for null and after a fault. The caller defers leave.
func (d *decoder) enter(node ast.Node, path string, at place) ast.Node {
	d.depth++
	for node != nil && d.values <= maxValues {
		if d.values++; d.values > maxValues || d.depth > maxDepth {
			d.faultAt(at, "", "with its aliases expanded, the file has more than %d values or %d levels", maxValues, maxDepth)
			d.values = maxValues + 1
			break
		}
		switch n := node.(type) {
		case *ast.AnchorNode:
			node = n.Value
		case *ast.AliasNode:
			if node = d.targets[n]; node == nil {
				d.faultAt(placeOf(n.GetToken()), path, "no anchor &%s stands before this alias", n.Value.GetToken().Value)
			}
		case *ast.TagNode:
			if node = n.Value; !strings.HasPrefix(n.Start.Value, "!!") {
				d.faultAt(placeOf(n.GetToken()), path, "%q is a YAML tag, which has no meaning here; put the value in quotes", n.Start.Value)
				return nil
			}
		case *ast.NullNode:
			return nil
		default:
			return node
		}
	}
	return nil
}

func (d *decoder) leave() { d.depth-- }

func (d *decoder) value(node ast.Node, into reflect.Value, path string, at place) {
	defer d.leave()
	if node = d.enter(node, path, at); node == nil {
		return
	}
	for into.Kind() == reflect.Pointer {
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		into = into.Elem()
	}
	text, isScalar := scalarText(node)
	if isScalar {
		at = placeOf(node.GetToken())
	}
	d.places[path] = at

	_, isText := reflect.TypeAssert[encoding.TextUnmarshaler](into.Addr())
	switch kind := into.Kind(); {
	case kind == reflect.Struct && (!isText || (!isScalar && isForeign(into))):
		d.structure(node, into, path, at)
	case !isText && kind == reflect.Map:
		d.dictionary(node, into, path, at)
	case !isText && kind == reflect.Slice:
		d.list(node, into, path, at)
	case !isScalar:
		d.faultAt(at, path, "expected a single value, found %s", describe(node))
	default:
		if err := setScalar(text, into); err != nil {
			d.faultAt(at, path, "%v", err)
		}
	}
}

// list also takes a lone value for a list of one.
func (d *decoder) list(node ast.Node, into reflect.Value, path string, at place) {
	items := []ast.Node{node}
	if sequence, ok := node.(*ast.SequenceNode); ok {
		items = sequence.Values
	} else if _, isScalar := scalarText(node); !isScalar {
		d.faultAt(at, path, "expected a list, found %s; start each item with \"- \"", describe(node))
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		itemPath, itemAt := fmt.Sprintf("%s[%d]", path, i), startOf(item)
		if item.Type() == ast.NullType {
			d.faultAt(itemAt, itemPath, "the item is empty")
		}
		d.value(item, into.Index(i), itemPath, itemAt)
	}
}

func (d *decoder) dictionary(node ast.Node, into reflect.Value, path string, at place) {
	entries, _ := d.entries(node, path, at)
	into.Set(reflect.MakeMap(into.Type()))
	for _, e := range entries {
		key, item := reflect.New(into.Type().Key()).Elem(), reflect.New(into.Type().Elem()).Elem()
		if err := setScalar(e.key, key); err != nil {
			d.faultAt(e.at, path, "%v", err)
		}
		d.value(e.value, item, join(path, e.key), e.at)
		into.SetMapIndex(key, item)
	}
}

func (d *decoder) structure(node ast.Node, into reflect.Value, path string, at place) {
	entries, ok := d.entries(node, path, at)
	if !ok {
		return
	}
	fields := map[string]reflect.Value{}
	required := collectFields(into, fields)
	for _, e := range entries {
		if field, ok := fields[e.key]; ok {
			before := len(d.faults)
			if d.value(e.value, field, join(path, e.key), e.at); len(d.faults) == before && !d.Has(join(path, e.key)) {
				continue // null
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

// Foreign is embedded in a struct that reads part of another program's format.
// Unknown keys are then passed over, and the struct takes keys and values even
// where it also has an UnmarshalText.
type Foreign struct{}

func (Foreign) foreign() {}

func isForeign(structure reflect.Value) bool {
	return structure.Type().Implements(reflect.TypeFor[interface{ foreign() }]())
}

func collectFields(structure reflect.Value, fields map[string]reflect.Value) (required []string) {
	for field, value := range structure.Fields() {
		tag, ok := field.Tag.Lookup("yaml")
		if !ok || tag == "-" {
			continue
		}
		key, options, _ := strings.Cut(tag, ",")
		if options == "inline" {
			required = append(required, collectFields(value, fields)...)
			continue
		}
		fields[key] = value
		if strings.Contains(options, "required") {
			required = append(required, key)
		}
	}
	return required
}

type entry struct {
	key   string
	at    place
	value ast.Node
}

// entries lists a mapping's own entries, then those that "<<" merges in.
func (d *decoder) entries(node ast.Node, path string, at place) ([]entry, bool) {
	mapping, ok := node.(ast.MapNode)
	if !ok {
		d.faultAt(at, path, "expected keys and values, found %s", describe(node))
		return nil, false
	}
	var own, merged []entry
	seen := map[string]place{}
	for it := mapping.MapRange(); it.Next(); d.values++ {
		keyAt := placeOf(it.Key().GetToken())
		key, isScalar := scalarText(it.Key())
		switch first, duplicate := seen[key]; {
		case it.Key().IsMergeKey():
			merged = append(merged, d.merge(it.Value(), path, keyAt)...)
		case !isScalar:
			d.faultAt(keyAt, path, "a key must be plain text")
		case duplicate:
			d.faultAt(keyAt, path, "%q is already set on line %d", key, first.line)
		default:
			seen[key] = keyAt
			own = append(own, entry{key, keyAt, it.Value()})
		}
	}
	for _, e := range merged {
		if _, overridden := seen[e.key]; !overridden {
			seen[e.key] = e.at
			own = append(own, e)
		}
	}
	return own, true
}

func (d *decoder) merge(node ast.Node, path string, at place) (merged []entry) {
	defer d.leave()
	switch n := d.enter(node, path, at).(type) {
	case nil:
	case *ast.SequenceNode:
		for _, item := range n.Values {
			merged = append(merged, d.merge(item, path, at)...)
		}
	default:
		merged, _ = d.entries(n, path, at)
	}
	return merged
}

// startOf is where a node begins. A block mapping's own token is its first colon.
func startOf(node ast.Node) place {
	if m, ok := node.(*ast.MappingNode); ok && !m.IsFlowStyle && len(m.Values) > 0 {
		return placeOf(m.Values[0].Key.GetToken())
	}
	return placeOf(node.GetToken())
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

func describe(node ast.Node) string {
	if text, ok := scalarText(node); ok {
		return fmt.Sprintf("%.40q", text)
	}
	if node.Type() == ast.SequenceType {
		return "a list"
	}
	return "keys and values"
}
