// Package yamlfile reads a YAML file into a struct, strictly, and reports every
// fault as file:line:column and cause.
//
// A field's key comes from its tag: `yaml:"router-id"`, `yaml:"asn,required"` or
// `yaml:",inline"`. A field that the file leaves out, or sets to null, keeps the
// value it had, so defaults are set beforehand.
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/token"

	"github.com/headgate/headgate/internal/textfile"
)

const (
	maxBytes  = 4 << 20
	maxDepth  = 64
	maxValues = 500_000 // with aliases expanded
	maxKeys   = 10_000
	maxShown  = 20
)

// File knows where each value of a decoded file stands, and collects faults.
type File struct {
	name   string
	places map[string]place
	faults []fault
}

type place struct{ line, column int }

func placeOf(t *token.Token) place {
	if t == nil || t.Position == nil {
		return place{1, 1}
	}
	return place{t.Position.Line, max(t.Position.Column, 1)}
}

type fault struct {
	place
	message string
}

// Load decodes the file at path into the struct that into points at.
func Load[T any](path string, into *T) (*File, error) {
	data, err := textfile.Read(path, maxBytes)
	if err != nil {
		return nil, err
	}
	return Decode(path, data, into)
}

// Decode is [Load] for data that is already in memory.
func Decode[T any](name string, data []byte, into *T) (*File, error) {
	if len(data) > maxBytes {
		return nil, fmt.Errorf("%s: the file is larger than %d MiB", name, maxBytes>>20)
	}
	f := &File{name: name, places: map[string]place{}}
	if text, ok := f.text(data); ok {
		if root := f.parse(text); root != nil {
			newDecoder(f, root).value(root, reflect.ValueOf(into).Elem(), "", startOf(root))
		}
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	return f, nil
}

// Clone returns a File with the same places, which collects its own faults.
func (f *File) Clone() *File { return &File{name: f.name, places: f.places} }

// Has reports whether the file sets the value at a path such as "peers[2].asn".
func (f *File) Has(path string) bool {
	_, ok := f.places[path]
	return ok
}

// Line returns the line of the value at path or, where the file leaves that
// out, of the nearest value around it.
func (f *File) Line(path string) int { return f.find(path).line }

// Faultf records a fault of the value at path, for [File.Err] to report.
func (f *File) Faultf(path, format string, args ...any) {
	f.faultAt(f.find(path), path, format, args...)
}

// Err returns the recorded faults in the file's order, one a line, or nil.
func (f *File) Err() error {
	faults := slices.Clone(f.faults)
	slices.SortStableFunc(faults, func(a, b fault) int {
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.column, b.column))
	})
	faults = slices.Compact(faults)
	var errs []error
	for _, fault := range faults[:min(len(faults), maxShown)] {
		errs = append(errs, fmt.Errorf("%s:%d:%d: %s", f.name, fault.line, fault.column, fault.message))
	}
	if more := len(faults) - maxShown; more > 0 {
		errs = append(errs, fmt.Errorf("%s: and %d more", f.name, more))
	}
	return errors.Join(errs...)
}

func (f *File) find(path string) place {
	for {
		if p, ok := f.places[path]; ok {
			return p
		}
		if path == "" {
			return place{1, 1}
		}
		path = path[:max(strings.LastIndexAny(path, ".["), 0)]
	}
}

func (f *File) faultAt(p place, path, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	if path != "" {
		message = path + ": " + message
	}
	message = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, message)
	f.faults = append(f.faults, fault{p, message})
}
