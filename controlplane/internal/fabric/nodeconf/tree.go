package nodeconf

import (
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
