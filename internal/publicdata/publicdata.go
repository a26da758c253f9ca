// Package publicdata finds the public files that tests read in place. They are
// other people's, so they are not in this repository.
package publicdata

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns the path of a file such as "mrt/quagga_rib" in the folder that
// HEADGATE_TEST_DATA names. That is ../shared/data by default, and a relative
// one starts at the module's root. The test is skipped where the file is absent.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	dir := os.Getenv("HEADGATE_TEST_DATA")
	if dir == "" {
		dir = filepath.Join("..", "shared", "data")
	}
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(ModuleRoot(tb), dir)
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		tb.Skipf("SKIPPED: set HEADGATE_TEST_DATA to a folder that holds %s (%v)", name, err)
	}
	return path
}

// ModuleRoot is the folder that holds go.mod.
func ModuleRoot(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	tb.Fatal("no go.mod above the working directory")
	return ""
}
