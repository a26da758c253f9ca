package property

import (
	"flag"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestCasesRepeatUnlessFreshOnesAreAskedFor(t *testing.T) {
	draw := func() (cases []uint64) {
		Check(t, func(t *rapid.T) { cases = append(cases, rapid.Uint64().Draw(t, "case")) })
		return cases
	}
	fresh := os.Getenv("RAPID_SEED") == "0"
	if repeated := slices.Equal(draw(), draw()); repeated == fresh {
		t.Errorf("with the seed %s, two checks drew the same cases: %t", flag.Lookup("rapid.seed").Value, repeated)
	}
}

func TestEveryCheckIsSeeded(t *testing.T) {
	root, unseeded := os.DirFS("../.."), regexp.MustCompile(`\b(rapid\.(Make)?Check|quick\.Check(Equal)?)\(`)
	err := fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		text, err := fs.ReadFile(root, path)
		if unseeded.Match(text) {
			t.Errorf("%s draws new cases on every run; use property.Check", path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
