// Package gnmitree serves and reads one tree of JSON documents over gNMI
// (specification 0.10): Capabilities, Get, Set and Subscribe, with wildcards.
//
// The tree stores nothing. Each branch produces its documents when asked, one
// at a time, so a list of a million entries is never in memory at once.
package gnmitree

import (
	"bytes"
	"encoding/json"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Path is a way from the root. In a query it may hold wildcards.
type Path []*gnmi.PathElem

// At returns the path through the names in text, such as "peers/peer".
func At(text string) (p Path) {
	for name := range strings.SplitSeq(text, "/") {
		p = append(p, &gnmi.PathElem{Name: name})
	}
	return p
}

// Keyed returns p with a key on its last element.
func (p Path) Keyed(key, value string) Path {
	last := len(p) - 1
	return append(p[:last:last], &gnmi.PathElem{Name: p[last].GetName(), Key: map[string]string{key: value}})
}

// Child returns p with one more element.
func (p Path) Child(name string) Path { return append(slices.Clip(p), &gnmi.PathElem{Name: name}) }

func (p Path) String() string {
	var b strings.Builder
	for _, e := range p {
		b.WriteString("/" + e.GetName())
		for _, key := range slices.Sorted(maps.Keys(e.GetKey())) {
			b.WriteString("[" + key + "=" + e.GetKey()[key] + "]")
		}
	}
	if b.Len() == 0 {
		return "/"
	}
	return b.String()
}

// Branch is a document, or a list of them, at a fixed place in the tree.
type Branch struct {
	path Path
	key  string // empty for a lone document
	all  iter.Seq2[string, encoder]
	find func(key string) (encoder, bool)
	// byName keeps it from queries that begin with a wildcard.
	byName bool
	// owner is the key of the element before the last, if that has one, and of gives the list for a value of it.
	owner string
	of    func(value string) Branch
}

// OnlyByName is for a branch that repeats another in a different form. No wildcard leads into it.
func (b Branch) OnlyByName() Branch {
	b.byName = true
	return b
}

// An encoder may use the memory of scratch for its result.
type encoder func(scratch []byte) ([]byte, error)

// An appender is a document that spells itself as [json.Marshal] would, but faster.
type appender interface {
	AppendJSON([]byte) ([]byte, error)
}

func encode[T any](document T) encoder {
	return func(scratch []byte) ([]byte, error) {
		if own, ok := any(&document).(appender); ok {
			return own.AppendJSON(scratch[:0])
		}
		return json.Marshal(document)
	}
}

// Document is a branch with one document.
func Document[T any](path string, get func() T) Branch {
	return Branch{path: At(path), all: func(yield func(string, encoder) bool) { yield("", encode(get())) }}
}

// List is a branch whose documents are told apart by the named key. With find,
// a query for one of them does not go through them all; it may be nil.
func List[T any](path, key string, all iter.Seq2[string, T], find func(key string) (T, bool)) Branch {
	b := Branch{path: At(path), key: key}
	b.all = func(yield func(string, encoder) bool) {
		for key, document := range all {
			if !yield(key, encode(document)) {
				return
			}
		}
	}
	if find != nil {
		b.find = func(key string) (encoder, bool) {
			document, ok := find(key)
			return encode(document), ok
		}
	}
	return b
}

// Nested is a [List] for each value of a key of the element before the last, such as the routes
// of a peer. A query must give that value in full.
func Nested[T any](path, owner, key string, all func(value string) iter.Seq2[string, T]) Branch {
	return Branch{path: At(path), key: key, byName: true, owner: owner, of: func(value string) Branch {
		b := List(path, key, all(value), nil)
		last := len(b.path) - 1
		b.path = append(b.path[:last].Keyed(owner, value), b.path[last])
		return b
	}}
}

// visitor takes a value that a query matched, and must copy it to keep it.
type visitor func(at Path, value []byte) error

// walk visits what the query matches: whole documents, or members inside them.
func (s *Server) walk(query Path, visit visitor) error {
	known := false
	for _, b := range s.Branches {
		if b.byName && (len(query) == 0 || query[0].GetName() != b.path[0].GetName()) {
			continue
		}
		last := len(b.path) - 1
		if b.of != nil {
			if len(query) < last || query[last-1].GetKey()[b.owner] == "" {
				continue
			}
			b = b.of(query[last-1].GetKey()[b.owner])
		}
		m := newMatch(query)
		for _, e := range b.path[:last] {
			m = m.step(e)
		}
		key, isOne := m.onlyKey(b.key)
		if probe := b.at(key); m.step(probe[last]).failed() {
			continue
		}
		known = true
		documents := b.all
		if isOne && b.find != nil {
			documents = func(yield func(string, encoder) bool) {
				if document, ok := b.find(key); ok {
					yield(key, document)
				}
			}
		}
		if err := b.walk(documents, m, visit); err != nil {
			return err
		}
	}
	if !known {
		return status.Errorf(codes.NotFound, "nothing is at %s; the tree has %s", query, s.outline())
	}
	return nil
}

func (b Branch) at(key string) Path {
	if b.key == "" {
		return b.path
	}
	return b.path.Keyed(b.key, key)
}

func (b Branch) walk(documents iter.Seq2[string, encoder], above match, visit visitor) error {
	var value []byte
	for key, document := range documents {
		at := b.at(key)
		m := above.step(at[len(at)-1])
		if m.failed() {
			continue
		}
		var err error
		value, err = document(value)
		if err != nil {
			return status.Errorf(codes.Internal, "%s: %v", at, err)
		}
		if err := descend(at, value, m, visit); err != nil {
			return err
		}
	}
	return nil
}

// descend follows a query into a document's objects. An array is one value.
func descend(at Path, value []byte, m match, visit visitor) error {
	if m.complete() {
		return visit(at, value)
	}
	if m.failed() || !bytes.HasPrefix(value, []byte("{")) {
		return nil
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(value, &members); err != nil {
		return status.Errorf(codes.Internal, "%s: %v", at, err)
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		child := at.Child(name)
		if err := descend(child, members[name], m.step(child[len(at)]), visit); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) outline() string {
	var paths []string
	for _, b := range s.Branches {
		if b.of != nil {
			b = b.of(strings.ToUpper(b.owner))
		}
		paths = append(paths, b.at(anyOne).String())
	}
	return strings.Join(paths, ", ")
}
