// Package apitest holds lists of all that other programs can use: Go names,
// commands, flags, keys, API paths and metrics. A list may only grow. Only tests
// import it.
package apitest

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new to the lists of promises")

// Hold fails unless the file lists exactly these lines. With -update it adds the
// new ones, but only while none is gone.
func Hold(tb testing.TB, file string, lines []string) {
	tb.Helper()
	hold(tb, file, read(tb, file), lines, *update)
}

func hold(tb testing.TB, file string, listed, lines []string, update bool) {
	tb.Helper()
	gone := without(listed, lines)
	for _, line := range gone {
		tb.Errorf("gone or changed, which breaks other programs: %s", line)
	}
	if !update {
		for _, line := range without(lines, listed) {
			tb.Errorf("new, and a promise from now on; hide it, or run this test with -update: %s", line)
		}
		return
	}
	if len(gone) > 0 {
		return
	}
	if err := os.WriteFile(file, []byte(strings.Join(without(lines, nil), "\n")+"\n"), 0o666); err != nil {
		tb.Fatal(err)
	}
}

func read(tb testing.TB, file string) []string {
	tb.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		tb.Fatal(err)
	}
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
}

// without returns the lines that are not among the others, sorted and once each.
func without(lines, others []string) []string {
	others = slices.Sorted(slices.Values(others))
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(lines))), func(line string) bool {
		_, found := slices.BinarySearch(others, line)
		return found
	})
}
