//go:build interop

package main

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The figures of so small a feed mean nothing. What counts is that every router takes all of it.
func TestEveryRouterTakesTheWholeFeed(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "headgate")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, "../../../../cmd/headgate").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	var out strings.Builder
	if err := run(&comparison{out: &out, prefixes: 1000, peers: 8, runs: 1}, binary, []string{"rib", "forwarding"}); err != nil {
		t.Fatal(err)
	}
	for _, rival := range []string{"BIRD", "FRR bgpd", "FRR bgpd and zebra"} {
		if !regexp.MustCompile(`(?m)^  ` + rival + ` +[\d.]+ s +[1-9]\d* MB +CPU \S+, memory [\d.]+$`).MatchString(out.String()) {
			t.Errorf("there is no row for %s in:\n%s", rival, &out)
		}
	}
}
