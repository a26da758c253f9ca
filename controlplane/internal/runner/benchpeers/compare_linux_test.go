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
	const times = `[\d.]+ s +`
	for part, rows := range map[string][]string{
		"rib":        {`BIRD +` + times + `[1-9]\d* MB +CPU \S+, memory [\d.]+`, `FRR bgpd +` + times + `[1-9]\d* MB +CPU \S+, memory [\d.]+`},
		"forwarding": {`FRR bgpd and zebra +` + times + `[1-9]\d* MB +CPU \S+, memory [\d.]+`},
		"failure":    {`headgate( +[\d.]+ ms){2} +[\d.]+ +0`, `BIRD, in the kernel( +[\d.]+ ms){2} .*`, `FRR, in the kernel( +[\d.]+ ms){2} .*`},
		"export":     {`BIRD +` + times + times + `[1-9]\d* MB .*`, `FRR bgpd +` + times + times + `[1-9]\d* MB .*`},
		"show":       {`headgate( +[1-9]\d* \(\d+ MB\)){2}`, `BIRD +[1-9]\d* \(\d+ MB\) +-`},
		"bfd":        {`headgate, 1 storming, a budget of 128 groups( +[\d.]+ ms){4} +\d+`},
		"audit":      {`headgate +` + times + times + `\+\d+ MB +[\d.]+ ms +[\d.]+ ms, [\d.]+ ms`},
	} {
		t.Run(part, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			if err := run(&comparison{out: &out, prefixes: 1000, peers: 8, runs: 1, rivals: "BIRD,FRR"}, binary, []string{part}); err != nil {
				t.Fatal(err)
			}
			for _, row := range rows {
				if !regexp.MustCompile(`(?m)^  ` + row + `$`).MatchString(out.String()) {
					t.Errorf("there is no row like %s in:\n%s", row, &out)
				}
			}
		})
	}
}
