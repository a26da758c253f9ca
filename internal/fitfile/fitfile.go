// Package fitfile reads the JSON list of weighted groups that "headgate budget
// fit" takes and gives. It does not go through the YAML reader, which is too
// slow for the quarter of a million weights of a large chip.
package fitfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/headgate/headgate/internal/yamlfile"
)

// Group is one entry of the list.
type Group struct {
	Name    string
	Weights []float64
	Traffic float64
	// Line is where it starts.
	Line int
}

type reader struct {
	*json.Decoder
	name string
	data []byte
	// The first counted bytes hold lines line ends.
	counted, lines int
}

// Parse reads {"groups":[{"name":"g1","weights":[3,5,9]}]}. Errors begin with name and the line.
func Parse(name string, data []byte) ([]Group, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	r := &reader{Decoder: json.NewDecoder(bytes.NewReader(data)), name: name, data: data}
	var groups []Group
	found := false
	// The other keys are those that an answer adds, so that one can be read back.
	err = r.object([]string{"groups", "slots", "worst_error", "mean_error"}, func(key string) error {
		if key != "groups" {
			_, err := r.number(key)
			return err
		}
		found = true
		return r.list("groups", func() error {
			g, err := r.group()
			groups = append(groups, g)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, r.errorf(`there is no "groups"`)
	}
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return nil, r.errorf("there is more after the closing brace")
	}
	return groups, nil
}

func (r *reader) group() (g Group, err error) {
	err = r.object([]string{"name", "weights", "traffic", "slots", "error"}, func(key string) (err error) {
		if g.Line == 0 {
			g.Line = r.line(r.InputOffset())
		}
		switch key {
		case "name":
			g.Name, err = next[string](r, `"name" is text in quotes`)
		case "weights":
			err = r.list(key, func() error {
				w, err := next[float64](r, "a weight is a number")
				g.Weights = append(g.Weights, w)
				return err
			})
		case "traffic":
			g.Traffic, err = r.number(key)
		default:
			_, err = r.number(key)
		}
		return err
	})
	if err == nil && g.Weights == nil {
		err = r.errorf("the group has no weights")
	}
	return g, err
}

func (r *reader) number(key string) (float64, error) {
	return next[float64](r, fmt.Sprintf("%q is a number", key))
}

func (r *reader) object(keys []string, value func(key string) error) error {
	seen := map[string]bool{}
	return r.between('{', "expected an object in { }", func() error {
		key, err := next[string](r, "expected a key")
		switch {
		case err != nil:
			return err
		case seen[key]:
			return r.errorf("%q is given twice", key)
		case !slices.Contains(keys, key):
			return r.errorf("unknown key %q; %s", key, yamlfile.Suggest(key, keys))
		}
		seen[key] = true
		return value(key)
	})
}

func (r *reader) list(key string, element func() error) error {
	return r.between('[', fmt.Sprintf("%q is a list in [ ]", key), element)
}

func (r *reader) between(open json.Delim, rule string, element func() error) error {
	if d, err := next[json.Delim](r, rule); err != nil {
		return err
	} else if d != open {
		return r.errorf("%s", rule)
	}
	for r.More() {
		if err := element(); err != nil {
			return err
		}
	}
	_, err := next[json.Delim](r, rule)
	return err
}

// next reads a token, which the rule says must be a T.
func next[T string | float64 | json.Delim](r *reader, rule string) (T, error) {
	token, err := r.Token()
	value, ok := token.(T)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return value, r.errorf("the file ends too soon")
	case err != nil:
		return value, r.errorf("%s", strings.TrimPrefix(err.Error(), "json: "))
	case !ok:
		return value, r.errorf("%s", rule)
	}
	return value, nil
}

// line takes offsets in rising order.
func (r *reader) line(offset int64) int {
	r.lines += bytes.Count(r.data[r.counted:offset], []byte("\n"))
	r.counted = int(offset)
	return r.lines + 1
}

func (r *reader) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", r.name, r.line(r.InputOffset()), fmt.Sprintf(format, args...))
}
