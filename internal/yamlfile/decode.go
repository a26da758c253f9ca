package yamlfile

import (
	"encoding"
	"reflect"
	"slices"

	"github.com/headgate/headgate/internal/problem"
)

// decoder fills Go values from nodes. The libraries' own decoders stop at the
// first fault, and lose the place of those that a field's type reports.
type decoder struct {
	*File
	maxValues     int
	values, depth int
	// names is set once the field that has them has been read.
	names Names
}

// enter accounts for one value and follows its aliases. It returns nil for null
// and after a fault. The caller defers leave.
func (d *decoder) enter(n *node, path string, at place) *node {
	for d.depth++; d.values <= d.maxValues; n = n.items[0] {
		if d.values++; d.values > d.maxValues || d.depth > maxDepth {
			d.faultAt(at, "", "with its aliases expanded, the file has more than %d values or %d levels", d.maxValues, maxDepth)
			d.values = d.maxValues + 1
			break
		}
		switch n.kind {
		case alias:
		case faulty:
			d.faultAt(n.at, path, "%s", n.text)
			return nil
		case null:
			return nil
		default:
			return n
		}
	}
	return nil
}

func (d *decoder) leave() { d.depth-- }

func (d *decoder) value(n *node, into reflect.Value, path string, at place) {
	defer d.leave()
	if n = d.enter(n, path, at); n == nil {
		return
	}
	for into.Kind() == reflect.Pointer {
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		into = into.Elem()
	}
	if n.kind == scalar {
		at = n.at
	}
	d.places[path] = at

	if into.Kind() == reflect.Interface {
		open := into
		into = reflect.New(untyped[n.kind]).Elem()
		defer func() { open.Set(into) }()
	}
	_, isText := reflect.TypeAssert[encoding.TextUnmarshaler](into.Addr())
	switch kind := into.Kind(); {
	case kind == reflect.Struct && (!isText || (n.kind != scalar && takesKeys(into))):
		d.structure(n, into, path, at)
	case !isText && kind == reflect.Map:
		d.dictionary(n, into, path, at)
	case !isText && kind == reflect.Slice:
		d.list(n, into, path, at)
	case n.kind != scalar:
		d.faultAt(at, path, "expected a single value, found %s", n)
	default:
		if err := d.scalar(n.text, into); err != nil {
			d.faultAt(at, path, "%v", err)
		}
	}
}

// Names is a struct whose fields that are tagged "first" give names to numbers of some type.
// They are read before the others, in their own order.
type Names interface {
	// Number returns what a text stands for, which may be the text itself.
	Number(of reflect.Type, text string) (string, error)
}

func (d *decoder) scalar(text string, into reflect.Value) (err error) {
	if d.names != nil && into.CanUint() {
		if text, err = d.names.Number(into.Type(), text); err != nil {
			return err
		}
	}
	return setScalar(text, into)
}

// untyped is what a field of type any gets, for a part that is passed on unread.
var untyped = [faulty]reflect.Type{
	scalar: reflect.TypeFor[string](), mergeKey: reflect.TypeFor[string](),
	sequence: reflect.TypeFor[[]any](), mapping: reflect.TypeFor[map[string]any](),
}

// list also takes a lone value for a list of one.
func (d *decoder) list(n *node, into reflect.Value, path string, at place) {
	items := n.items
	if n.kind == scalar {
		items = []*node{n}
	} else if n.kind != sequence {
		d.faultAt(at, path, "expected a list, found %s; start each item with \"- \"", n)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	numbers := into.Type().Elem() == reflect.TypeFor[float64]()
	for i, item := range items {
		// A large chip's weights are too many to keep a place for each.
		if numbers && item.kind == scalar && d.values < d.maxValues && setScalar(item.text, into.Index(i)) == nil {
			d.values++
			continue
		}
		itemPath := problem.Item(path, i)
		if item.kind == null {
			d.faultAt(item.at, itemPath, "the item is empty")
		}
		d.value(item, into.Index(i), itemPath, item.at)
		if d.values > d.maxValues {
			return
		}
	}
}

func (d *decoder) dictionary(n *node, into reflect.Value, path string, at place) {
	entries, _ := d.entries(n, path, at)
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

type entry struct {
	key   string
	at    place
	value *node
}

// entries lists a mapping's own entries, then those that "<<" merges in.
func (d *decoder) entries(n *node, path string, at place) ([]entry, bool) {
	if n.kind != mapping {
		d.faultAt(at, path, "expected keys and values, found %s", n)
		return nil, false
	}
	var own, merged []entry
	seen := map[string]place{}
	for pair := range slices.Chunk(n.items, 2) {
		key, value := pair[0], pair[1]
		d.values = min(d.values+1, max(d.values, d.maxValues)) // so that enter is the one to pass the limit
		switch first, duplicate := seen[key.text]; {
		case key.kind == mergeKey:
			merged = append(merged, d.merge(value, path, key.at)...)
		case key.kind != scalar && key.kind != null:
			d.faultAt(key.at, path, "a key must be plain text")
		case duplicate:
			d.faultAt(key.at, path, "%q is already set on line %d", key.text, first.line)
		default:
			seen[key.text] = key.at
			own = append(own, entry{key.text, key.at, value})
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

func (d *decoder) merge(n *node, path string, at place) (merged []entry) {
	defer d.leave()
	switch n = d.enter(n, path, at); {
	case n == nil:
	case n.kind == sequence:
		for _, item := range n.items {
			merged = append(merged, d.merge(item, path, at)...)
		}
	default:
		merged, _ = d.entries(n, path, at)
	}
	return merged
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
