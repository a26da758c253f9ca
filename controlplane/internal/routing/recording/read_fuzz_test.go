package recording

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// FuzzRead wants sound events in order, or an error that names the file.
func FuzzRead(f *testing.F) {
	plain, err := os.ReadFile("testdata/v1.jsonl")
	packed, packErr := pack(&header{Format: formatName, Version: version}, []Event{{Up: true}}, false)
	if err = cmp.Or(err, packErr); err != nil {
		f.Fatal(err)
	}
	f.Add(plain)
	f.Add(packed)
	path := filepath.Join(f.TempDir(), "recording")
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		r, err := Read(path)
		if err != nil {
			if !strings.Contains(err.Error(), path) {
				t.Errorf("the file is not named in %q", err)
			}
			return
		}
		if !slices.IsSortedFunc(r.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) }) || len(r.Events) > 0 && r.Events[0].At != 0 {
			t.Errorf("the times are out of order: %v", r.Events)
		}
		for _, e := range r.Events {
			for _, route := range e.Routes {
				if err := route.Validate(); err != nil {
					t.Errorf("it let through %v: %v", route, err)
				}
			}
		}
	})
}
