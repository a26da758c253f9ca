package yamlfile

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// anchors has the latest value of each name, in the order of the file.
type anchors map[string]*node

// convert makes nodes of YAML's syntax tree. An alias shares its anchor's nodes.
func (a anchors) convert(from ast.Node) *node {
	n := new(node)
	a.fill(n, from)
	return n
}

func (a anchors) fill(n *node, from ast.Node) {
	if from == nil {
		return
	}
	n.at = placeOf(from.GetToken())
	switch from := from.(type) {
	case *ast.AnchorNode:
		a[from.Name.GetToken().Value] = n
		a.fill(n, from.Value)
	case *ast.AliasNode:
		name := from.Value.GetToken().Value
		if n.kind, n.items = alias, []*node{a[name]}; a[name] == nil {
			n.kind, n.text = faulty, fmt.Sprintf("no anchor &%s stands before this alias", name)
		}
	case *ast.TagNode:
		if a.fill(n, from.Value); !strings.HasPrefix(from.Start.Value, "!!") {
			*n = node{kind: faulty, at: placeOf(from.GetToken()), text: fmt.Sprintf("%q is a YAML tag, which has no meaning here; put the value in quotes", from.Start.Value)}
		}
	case *ast.NullNode:
		n.text = from.GetToken().Value
	case *ast.MergeKeyNode:
		n.kind = mergeKey
	case *ast.StringNode:
		n.kind, n.text = scalar, from.Value
	case *ast.LiteralNode:
		n.kind, n.text = scalar, from.Value.Value
	case *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode, *ast.InfinityNode, *ast.NanNode:
		n.kind, n.text = scalar, from.GetToken().Value
	case *ast.SequenceNode:
		n.kind = sequence
		for _, item := range from.Values {
			n.items = append(n.items, a.convert(item))
		}
	case ast.MapNode:
		n.kind = mapping
		for it := from.MapRange(); it.Next(); {
			n.items = append(n.items, a.convert(it.Key()), a.convert(it.Value()))
		}
		// A block mapping's own token is its first colon.
		if m, ok := from.(*ast.MappingNode); ok && !m.IsFlowStyle && len(n.items) > 0 {
			n.at = n.items[0].at
		}
	default:
		n.kind, n.text = faulty, "this is not a plain value"
	}
}

func placeOf(t *token.Token) place {
	if t == nil || t.Position == nil {
		return place{1, 1}
	}
	return place{t.Position.Line, max(t.Position.Column, 1)}
}
