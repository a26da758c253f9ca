package main

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// Go's runtime exits with 2 on a panic, as we do on bad usage, so no status may keep a unit down.
func TestEveryUnitComesBackAfterAPanic(t *testing.T) {
	units, err := filepath.Glob("../../packaging/*.service")
	if err != nil || len(units) == 0 {
		t.Fatalf("no units: %v", err)
	}
	for _, unit := range units {
		text, err := os.ReadFile(unit)
		if err != nil {
			t.Fatal(err)
		}
		for pattern, want := range map[string]bool{"Restart=always$": true, "StartLimitIntervalSec=0$": true, "RestartPreventExitStatus=": false} {
			if got := regexp.MustCompile("(?m)^" + pattern).Match(text); got != want {
				t.Errorf("%s has a line %s: %v, want %v", unit, pattern, got, want)
			}
		}
	}
}
