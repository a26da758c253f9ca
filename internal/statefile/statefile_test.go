package statefile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFileThatCannotBeTrustedIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.json")
	for text, want := range map[string]string{
		"":                           "cut off after 0 bytes",
		`{"version": 1, "na`:         "cut off after 18 bytes",
		`{"version": 1} {}`:          "something follows",
		`{"version": 2, "other": 1}`: "format version 2, and this program reads 1",
		`{"version": 1, "other": 1}`: `unknown field "other"`,
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := Read(path, 1, new(struct{ Version int })); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}
