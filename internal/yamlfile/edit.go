package yamlfile

import (
	"slices"
	"strconv"
	"strings"
)

// Value is the file with its aliases and merges written out, and no comments.
func (f *File) Value() Value {
	root, _ := new(File).parse(f.data, written) // it has been decoded
	return root.value(func(_, text string) string { return text }, "").merged()
}

func (v Value) merged() Value {
	whole := Value{kind: v.kind, text: v.text}
	var sources []Value
	for i, item := range v.items {
		switch item = item.merged(); {
		case v.kind == sequence:
			whole.items = append(whole.items, item)
		case v.keys[i] != "<<":
			whole = whole.With(v.keys[i], item)
		case item.kind == sequence:
			sources = append(sources, item.items...)
		default:
			sources = append(sources, item)
		}
	}
	for _, source := range sources {
		for i, key := range source.keys {
			if !slices.Contains(whole.keys, key) {
				whole = whole.With(key, source.items[i])
			}
		}
	}
	return whole
}

// Set returns v with a value at a path such as ports[2].enabled, or with nothing there if the value is absent.
// A list's item that is not there is not made.
func (v Value) Set(path string, value Value) Value {
	if path == "" {
		return value
	}
	v.keys, v.items = slices.Clone(v.keys), slices.Clone(v.items)
	if path[0] == '[' {
		number, rest, _ := strings.Cut(path[1:], "]")
		i, err := strconv.Atoi(number)
		if err == nil && v.kind == sequence && i >= 0 && i < len(v.items) {
			v.items[i] = v.items[i].Set(strings.TrimPrefix(rest, "."), value)
		}
		return v
	}
	end := strings.IndexAny(path+".", ".[")
	key, rest := path[:end], strings.TrimPrefix(path[end:], ".")
	i := slices.Index(v.keys, key)
	if i < 0 {
		return v.With(key, Value{}.Set(rest, value))
	}
	if v.items[i] = v.items[i].Set(rest, value); v.items[i].Absent() {
		v.keys, v.items = slices.Delete(v.keys, i, i+1), slices.Delete(v.items, i, i+1)
	}
	return v
}

// Without returns v with a key left out at every depth.
func (v Value) Without(key string) Value {
	v = v.Set(key, Value{})
	for i, item := range v.items {
		v.items[i] = item.Without(key)
	}
	return v
}

// Append returns v with one more item in the list under a key.
func (v Value) Append(key string, item Value) Value {
	var items []Value
	if i := slices.Index(v.keys, key); i >= 0 && v.items[i].kind == sequence {
		items = v.items[i].items
	}
	return v.Set(key, List(append(slices.Clip(items), item)...))
}

// ListEvenIfEmpty is [List] for where an empty one means something.
func ListEvenIfEmpty(items []Value) Value { return Value{kind: sequence, items: items} }
