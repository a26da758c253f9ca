// Package filetest fuzzes the reader of one kind of file.
package filetest

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// Fuzz starts from the files that match a pattern, each of which load must take.
// It holds that load does not panic, and that a refusal names a file and a line.
func Fuzz(f *testing.F, pattern string, load func(path string) error) {
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		f.Fatalf("no file matches %s: %v", pattern, err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err == nil {
			err = load(path)
		}
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	placed := regexp.MustCompile(`^.+?:[1-9]\d*:`)
	path := filepath.Join(f.TempDir(), "fuzzed.yaml")
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if err := load(path); err != nil && !placed.MatchString(err.Error()) {
			t.Errorf("the error names no place: %v", err)
		}
	})
}
