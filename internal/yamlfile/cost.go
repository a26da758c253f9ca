package yamlfile

import (
	"fmt"

	"github.com/goccy/go-yaml/token"
)

// maxMarkers is more than one document needs, so that a second gets a message of its own.
const maxMarkers = 8

// tooCostly finds what would cost the parser quadratic time, or its whole stack.
func tooCostly(tokens token.Tokens) (at *token.Token, excess string) {
	values, markers := 0, 0
	for _, t := range tokens {
		if t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType {
			markers++
		} else if t.Indicator == token.NotIndicator || t.Indicator == token.QuotedScalarIndicator {
			values++
		}
		if markers > maxMarkers {
			return t, "there are several YAML documents; the file may hold only one"
		} else if values > written.values {
			return t, fmt.Sprintf("the file has more than %d values", written.values)
		}
	}
	if t := tooDeep(tokens); t != nil {
		return t, fmt.Sprintf("values are nested more than %d deep", maxDepth)
	}
	if t := tooEmpty(tokens); t != nil {
		return t, fmt.Sprintf("the file has more than %d anchors, tags and empty values", maxKeys)
	}
	return tooWide(tokens), fmt.Sprintf("one mapping has more than %d keys", maxKeys)
}

// flowDepth counts the brackets and braces that are open after a token.
func flowDepth(before int, t *token.Token) int {
	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		return before + 1
	case token.SequenceEndType, token.MappingEndType:
		return max(before-1, 0)
	default:
		return before
	}
}

// tooDeep counts brackets, and the levels that one line opens.
func tooDeep(tokens token.Tokens) *token.Token {
	flow, run := 0, 0
	for _, t := range tokens {
		if t.Prev != nil && t.Prev.Position.Line != t.Position.Line {
			run = 0
		}
		flow = flowDepth(flow, t)
		if t.Type == token.SequenceEntryType || t.Type == token.MappingKeyType || t.Type == token.MappingValueType && flow == 0 {
			run++
		}
		if flow > maxDepth || run > maxDepth {
			return t
		}
	}
	return nil
}

// tooWide finds a block mapping that is too long.
func tooWide(tokens token.Tokens) *token.Token {
	type level struct{ column, keys int }
	var open []level
	flow := 0
	for _, t := range tokens {
		flow = flowDepth(flow, t)
		if flow > 0 || !isKey(t) && t.Type != token.SequenceEntryType {
			continue
		}
		column := t.Position.Column
		for len(open) > 0 && open[len(open)-1].column > column {
			open = open[:len(open)-1]
		}
		if !isKey(t) {
			continue
		}
		if len(open) == 0 || open[len(open)-1].column < column {
			open = append(open, level{column: column})
		}
		top := &open[len(open)-1]
		if top.keys++; top.keys > maxKeys {
			return t
		}
	}
	return nil
}

// tooEmpty counts the values that are left out, for each of which the parser moves all later tokens.
func tooEmpty(tokens token.Tokens) *token.Token {
	var open []token.Type
	empty := 0
	for _, t := range tokens {
		if depth := flowDepth(len(open), t); depth > len(open) {
			open = append(open, t.Type)
		} else {
			open = open[:depth]
		}
		if lacksValue(t, open) {
			if empty++; empty > maxKeys {
				return t
			}
		}
	}
	return nil
}

// lacksValue takes the brackets and braces that are open at a token.
func lacksValue(t *token.Token, open []token.Type) bool {
	next := following(t)
	switch {
	case next == nil:
		return false
	case t.Type == token.MappingKeyType, t.Type == token.AnchorType, t.Type == token.TagType:
		return true // it may have one, but nobody writes many of these, and a chain of them nests
	case t.Type == token.CollectEntryType, t.Type == token.MappingStartType:
		return len(open) > 0 && open[len(open)-1] == token.MappingStartType && !isKey(next) && next.Type != token.MappingEndType
	case t.Type == token.MappingValueType && len(open) > 0:
		return next.Indicator == token.FlowCollectionIndicator && flowDepth(0, next) == 0 || isKey(next)
	case next.Position.Line == t.Position.Line:
		return false
	case t.Type == token.MappingValueType && t.Prev != nil:
		// A key's list may stand at the key's own column.
		return next.Position.Column < t.Prev.Position.Column || next.Position.Column == t.Prev.Position.Column && next.Type != token.SequenceEntryType
	}
	return t.Type == token.SequenceEntryType && next.Position.Column <= t.Position.Column
}

func isKey(t *token.Token) bool { return t.Next != nil && t.Next.Type == token.MappingValueType }

// following passes over comments, for any token that is not one.
func following(t *token.Token) *token.Token {
	next := t.Next
	for t.Type != token.CommentType && next != nil && next.Type == token.CommentType {
		next = next.Next
	}
	return next
}
