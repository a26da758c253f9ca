package nodeconf

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

// A tree is a mapping of an agent's file, whose values are texts, lists and mappings.
type tree map[string]any

// readTree is for a text that has been read before, or that was written here.
func readTree(text string) tree {
	var t map[string]any
	if _, err := yamlfile.Decode("", []byte(text), &t); err != nil {
		panic(err)
	}
	return t
}

// list also takes a lone value for a list of one, as the agent does.
func (t tree) list(key string) []any {
	if list, ok := t[key].([]any); ok || t[key] == nil {
		return list
	}
	return []any{t[key]}
}

// items returns the mappings of a list. Changing one changes the tree.
func (t tree) items(key string) (items []tree) {
	for _, item := range t.list(key) {
		mapping, _ := item.(map[string]any)
		items = append(items, mapping)
	}
	return items
}

// under returns the mapping of a key, which it makes if need be.
func (t tree) under(key string) tree {
	mapping, ok := t[key].(map[string]any)
	if !ok {
		mapping = map[string]any{}
		t[key] = mapping
	}
	return mapping
}

// peek is [tree.under], and changes nothing.
func (t tree) peek(key string) tree {
	mapping, _ := t[key].(map[string]any)
	return mapping
}

func (t tree) add(key string, item tree) { t[key] = append(t.list(key), map[string]any(item)) }

func (t tree) drop(keys ...string) {
	for _, key := range keys {
		delete(t, key)
	}
}

// String has a line for each key. A value is JSON, which YAML reads too.
func (t tree) String() string {
	var b strings.Builder
	for _, key := range slices.Sorted(maps.Keys(t)) {
		value, _ := json.Marshal(t[key]) // it has only texts, numbers, and what spells itself as text
		fmt.Fprintf(&b, "%s: %s\n", key, value)
	}
	return b.String()
}

// valueOf returns a part of a tree, to be written for people. The keys of a mapping that say who it is come first.
func valueOf(part any) yamlfile.Value {
	switch part := part.(type) {
	case nil:
		return yamlfile.Value{}
	case tree:
		return valueOf(map[string]any(part))
	case yamlfile.Value:
		return part
	case map[string]any:
		v := yamlfile.Mapping()
		place := func(key string) int { return int(uint8(slices.Index(keyOrder, key))) }
		for _, key := range slices.SortedFunc(maps.Keys(part), func(a, b string) int { return cmp.Or(place(a)-place(b), strings.Compare(a, b)) }) {
			v = v.With(key, valueOf(part[key]))
		}
		return v
	case []any:
		var items []yamlfile.Value
		for _, item := range part {
			items = append(items, valueOf(item))
		}
		return yamlfile.List(items...)
	}
	return yamlfile.Scalar(fmt.Sprint(part))
}

var keyOrder = []string{
	"format", "id", "name", "prefix", "address", "asn", "router-id", "group", "state-dir", "listen", "bgp", "api", "target", "budget", "groups", "host-interfaces", "mac", "link", "speed",
	"members", "addresses", "ports", "lags", "neighbors", "static", "slicing", "peer-groups", "peers", "originate", "aggregates", "staged-policy", "policies", "match", "set", "then",
}

// merge takes in another tree, mapping by mapping and list by list.
func (t tree) merge(other tree) {
	for key, value := range other {
		if mapping, ok := value.(map[string]any); ok {
			t.under(key).merge(mapping)
		} else if list, ok := value.([]any); ok {
			t[key] = append(t.list(key), list...)
		} else {
			t[key] = value
		}
	}
}

// anyList is for a tree, whose lists have one type.
func anyList[T any](items []T) (list []any) {
	for _, item := range items {
		list = append(list, item)
	}
	return list
}
