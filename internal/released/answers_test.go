//go:build linux

package released

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// document is decoded JSON.
type document = map[string]any

func (s *site) decode(text string) (value any) {
	s.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		s.Fatalf("%v: %s", err, text)
	}
	return value
}

// comesToAnswerAsReleased waits until a server's answers have all that the release's had.
func (s *site) comesToAnswerAsReleased(name, loose string, answers func() document) {
	s.Helper()
	released := s.released(name, loose, answers())
	s.await(func() error { return includes(name+":", answers(), released) })
}

func (s *site) answersAsReleased(name, loose string, answers document) {
	s.Helper()
	s.check(includes(name+":", answers, s.released(name, loose, answers)))
}

// released returns the release's answers. The loose keys, such as times and prose, were not frozen.
func (s *site) released(name, loose string, answers document) any {
	s.Helper()
	name = filepath.Join("answers", name+".json")
	if toFreeze(name) {
		var lines []string
		for key, value := range answers {
			line, err := json.Marshal(document{key: without(value, strings.Fields(loose))})
			s.check(err)
			lines = append(lines, string(line[1:len(line)-1]))
		}
		slices.Sort(lines)
		s.check(writeFrozen(name, []byte("{\n"+strings.Join(lines, ",\n")+"\n}\n")))
	}
	text, err := os.ReadFile(filepath.Join(frozen, name))
	s.check(err)
	return s.decode(corrections.Replace(string(text)))
}

// corrections are the release's wrong answers, with the right ones.
var corrections = strings.NewReplacer(
	// An aggregate has the worst origin of its routes (RFC 4271, section 9.2.2.2).
	`"atomic_aggregate":true,"communities":["no-export"],"origin":"igp"`, `"atomic_aggregate":true,"communities":["no-export"],"origin":"egp"`,
)

func without(value any, keys []string) any {
	switch value := value.(type) {
	case document:
		maps.DeleteFunc(value, func(key string, _ any) bool { return slices.Contains(keys, key) })
		for _, member := range value {
			without(member, keys)
		}
	case []any:
		for _, item := range value {
			without(item, keys)
		}
	}
	return value
}

// includes names each place where got lacks what is wanted.
func includes(at string, got, want any) error {
	var faults []error
	switch want := want.(type) {
	case document:
		members, isObject := got.(document)
		if !isObject {
			return fmt.Errorf("%s is %v, and was an object", at, got)
		}
		for _, key := range slices.Sorted(maps.Keys(want)) {
			if member, ok := members[key]; ok {
				faults = append(faults, includes(at+" "+key, member, want[key]))
			} else {
				faults = append(faults, fmt.Errorf("%s lacks %s", at, key))
			}
		}
	case []any:
		items, isList := got.([]any)
		if !isList || len(items) != len(want) {
			return fmt.Errorf("%s is %v, and was %v", at, got, want)
		}
		for i := range want {
			faults = append(faults, includes(fmt.Sprint(at, " ", i), items[i], want[i]))
		}
	default:
		if got != want {
			return fmt.Errorf("%s is %v, and was %v", at, got, want)
		}
	}
	return errors.Join(faults...)
}

func TestAnAnswerMayOnlyGainKeys(t *testing.T) {
	s := &site{T: t}
	for got, same := range map[string]bool{
		`{"a": [{"b": 1, "new": 2}], "c": null, "new": 3}`: true,
		`{"a": [{"b": 2}], "c": null}`:                     false,
		`{"a": [{"b": "1"}], "c": null}`:                   false,
		`{"a": [{"b": 1}, {"b": 1}], "c": null}`:           false,
		`{"a": [{}], "c": null}`:                           false,
		`{"a": [{"b": 1}]}`:                                false,
	} {
		if err := includes("", s.decode(got), s.decode(`{"a": [{"b": 1}], "c": null}`)); (err == nil) != same {
			t.Errorf("%s gave %v", got, err)
		}
	}
}
