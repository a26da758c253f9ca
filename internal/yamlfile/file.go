// Package yamlfile reads a YAML or JSON file into a struct, strictly, and reports
// every fault as file:line:column and cause.
//
// A field's key comes from its tag: `yaml:"router-id"`, `yaml:"asn,required"` or
// `yaml:",inline"`. A field that the file leaves out, or sets to null, keeps the
// value it had, so defaults are set beforehand. `yaml:"mode,anycase"` puts a word in
// lower case, and `yaml:"format,version"` refuses a number above the field's default.
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/headgate/headgate/internal/textfile"
)

const (
	maxDepth = 64
	maxKeys  = 10_000 // in one block mapping of YAML
	maxShown = 20
	maxKept  = 10_000
	// MaxDataBytes is the limit of [LoadData].
	MaxDataBytes = 128 << 20
)

// limits count keys and values alike, with aliases expanded.
type limits struct{ bytes, values int }

var (
	written   = limits{bytes: textfile.MaxBytes, values: 500_000}
	generated = limits{bytes: MaxDataBytes, values: 8_000_000}
)

// File knows where each value of a decoded file stands, and collects faults.
type File struct {
	name   string
	data   []byte
	places map[string]place
	faults []fault
	// count includes the faults past maxKept.
	count int
}

type place struct{ line, column int }

type fault struct {
	place
	message string
}

// Load decodes the file at path into the struct that into points at.
func Load[T any](path string, into *T) (*File, error) { return load(path, into, written) }

// Decode is [Load] for data that is already in memory.
func Decode[T any](name string, data []byte, into *T) (*File, error) {
	return decode(name, data, into, written)
}

// LoadData is [Load] for what programs write, which as JSON may be far larger.
func LoadData[T any](path string, into *T) (*File, error) { return load(path, into, generated) }

// DecodeData is [LoadData] for data that is already in memory.
func DecodeData[T any](name string, data []byte, into *T) (*File, error) {
	return decode(name, data, into, generated)
}

func load[T any](path string, into *T, most limits) (*File, error) {
	data, err := textfile.ReadAtMost(path, most.bytes)
	if err != nil {
		return nil, err
	}
	return decode(path, data, into, most)
}

func decode[T any](name string, data []byte, into *T, most limits) (*File, error) {
	if len(data) > most.bytes {
		return nil, textfile.TooLarge(name, most.bytes)
	}
	f := &File{name: name, data: data, places: map[string]place{}}
	if root, most := f.parse(data, most); root != nil {
		d := &decoder{File: f, maxValues: most.values}
		d.value(root, reflect.ValueOf(into).Elem(), "", root.at)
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
	if more := len(faults) - maxShown + f.count - len(f.faults); more > 0 {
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
	if f.count++; f.count > maxKept {
		return
	}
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
