package yamlfile

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// width is the longest line that a list or a mapping is put on as a whole.
const width = 140

// A Value is YAML that is to be written for people to read. The zero value is absent.
type Value struct {
	kind kind
	text string
	// items has a mapping's values, and keys its keys.
	items []Value
	keys  []string
	// Comment stands above it, where it is an item of a list.
	Comment string
}

// Scalar is a single value, unless the text is empty.
func Scalar(text string) Value {
	if text == "" {
		return Value{}
	}
	return Value{kind: scalar, text: text}
}

// List is absent where it has no items.
func List(items ...Value) Value {
	if len(items) == 0 {
		return Value{}
	}
	return Value{kind: sequence, items: items}
}

// Scalars is a [List] of single values.
func Scalars(texts ...string) Value {
	var items []Value
	for _, text := range texts {
		items = append(items, Scalar(text))
	}
	return List(items...)
}

// Mapping has no keys yet.
func Mapping() Value { return Value{kind: mapping} }

// With returns a mapping that has this key last, unless its value is absent.
func (v Value) With(key string, value Value) Value {
	if value.kind != null {
		v.kind, v.keys, v.items = mapping, append(slices.Clip(v.keys), key), append(slices.Clip(v.items), value)
	}
	return v
}

// WithText is With for a [Scalar].
func (v Value) WithText(key, text string) Value { return v.With(key, Scalar(text)) }

// Text is that of a [Scalar], and otherwise empty.
func (v Value) Text() string { return v.text }

// Absent says that a value would be left out.
func (v Value) Absent() bool { return v.kind == null }

// String is the value on one line.
func (v Value) String() string {
	parts := make([]string, len(v.items))
	for i, item := range v.items {
		parts[i] = item.String()
		if v.kind == mapping {
			parts[i] = quote(v.keys[i]) + ": " + parts[i]
		}
	}
	switch v.kind {
	case sequence:
		return "[" + strings.Join(parts, ", ") + "]"
	case mapping:
		return "{" + strings.Join(parts, ", ") + "}"
	case null:
		return "null"
	default:
		return quote(v.text)
	}
}

var plain = regexp.MustCompile(`^[A-Za-z0-9/]([A-Za-z0-9_./ -]*[A-Za-z0-9_./-])?$`)

func quote(text string) string {
	if text == "<<" || plain.MatchString(text) && !strings.EqualFold(text, "null") && !strings.Contains(text, " -") {
		return text
	}
	return strconv.Quote(text)
}

// Comment returns a text as one line of comment, whatever it holds.
func Comment(text string) string {
	return "# " + strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text) + "\n"
}

// Document spells a mapping as a whole file.
func (v Value) Document() string {
	var b strings.Builder
	v.block(&b, "", "")
	return b.String()
}

// fits says that the value reads well on the rest of a line. A list of mappings never does.
func (v Value) fits(used int) bool {
	return len(v.items) == 0 || !v.hasRows() && used+len(v.String()) <= width
}

func (v Value) hasRows() bool {
	return slices.ContainsFunc(v.items, func(item Value) bool { return v.kind == sequence && item.kind == mapping || item.hasRows() })
}

// block writes a line for each key or item. The first starts with lead, and the others with indent.
func (v Value) block(b *strings.Builder, lead, indent string) {
	for i, item := range v.items {
		switch {
		case v.kind == sequence:
			if item.Comment != "" {
				b.WriteString(indent + Comment(item.Comment))
			}
			if item.kind == mapping && !item.fits(len(indent)+2) {
				item.block(b, indent+"- ", indent+"  ")
			} else {
				b.WriteString(indent + "- " + item.String() + "\n")
			}
		case item.fits(len(indent) + len(v.keys[i]) + 2):
			b.WriteString(lead + quote(v.keys[i]) + ": " + item.String() + "\n")
		default:
			b.WriteString(lead + quote(v.keys[i]) + ":\n")
			item.block(b, indent+"  ", indent+"  ")
		}
		lead = indent
	}
}

// Redacted returns the file without the values of a key, wherever else an alias or a copy has
// put them. It is written anew, so that no comment can give one away either.
func (f *File) Redacted(key string) string {
	root, _ := new(File).parse(f.data, written)
	secrets := map[string]bool{}
	root.value(func(under, text string) string {
		secrets[text] = secrets[text] || under == key
		return text
	}, "")
	return root.value(func(_, text string) string {
		if secrets[text] {
			return "REMOVED"
		}
		return text
	}, "").Document()
}

// value expands the aliases, which decoding has shown to be within bounds.
func (n *node) value(edit func(key, text string) string, key string) Value {
	v := Value{kind: n.kind}
	switch n.kind {
	case alias:
		return n.items[0].value(edit, key)
	case scalar:
		v.text = edit(key, n.text)
	case sequence:
		for _, item := range n.items {
			v.items = append(v.items, item.value(edit, key))
		}
	case mapping:
		for pair := range slices.Chunk(n.items, 2) {
			v.keys, v.items = append(v.keys, cmp.Or(pair[0].text, "<<")), append(v.items, pair[1].value(edit, pair[0].text))
		}
	default:
		v.kind = null
	}
	return v
}
