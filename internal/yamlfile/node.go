package yamlfile

import "fmt"

type kind uint8

const (
	null kind = iota
	scalar
	sequence
	mapping
	// An alias stands for its one item, and a mergeKey is "<<".
	alias
	mergeKey
	// A faulty node's text is its fault, which counts only if the node is read.
	faulty
)

// node is a value of YAML or of JSON, with the place where it starts.
type node struct {
	kind kind
	at   place
	// text is a scalar as it was written. The field's type, not YAML's guess,
	// says what it means: 65000:100 and 0755 stay text.
	text string
	// items has a mapping's keys and values in turn.
	items []*node
}

func (n *node) String() string {
	switch n.kind {
	case sequence:
		return "a list"
	case mapping:
		return "keys and values"
	default:
		return fmt.Sprintf("%.40q", n.text)
	}
}
