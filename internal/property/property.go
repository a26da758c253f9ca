// Package property runs property checks from one fixed seed, so that a run
// repeats. RAPID_SEED gives another, and 0 a fresh one. Only tests import it.
package property

import (
	"flag"
	"os"

	"pgregory.net/rapid"
)

// Flags are parsed after this, so -rapid.seed still wins.
func init() {
	if _, given := os.LookupEnv("RAPID_SEED"); !given {
		set("rapid.seed", "1")
	}
	// A failure names its seed. A file of it would change what later runs try first.
	set("rapid.nofailfile", "true")
}

func set(name, value string) {
	if err := flag.Set(name, value); err != nil {
		panic(err)
	}
}

// Check is [rapid.Check], from that seed.
func Check(t rapid.TB, holds func(*rapid.T)) {
	t.Helper()
	rapid.Check(t, holds)
}
