//go:build interop && linux

package interop

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/migrate"
	"github.com/headgate/headgate/internal/publicdata"
)

func TestPublicConfigurationsRouteAsTheyDoInFRR(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(publicdata.Path(t, "configs"), "*.conf"))
	must(t, err)
	files = slices.DeleteFunc(files, func(path string) bool {
		r, err := migrate.FRR(path, migrate.Options{Datacenter: true})
		return err != nil || !r.Whole()
	})
	if len(files) < 20 {
		t.Errorf("only %d come over whole", len(files))
	}
	compareAll(t, files)
}

// These use what the public ones do not.
func TestEveryFeatureRoutesAsItDoesInFRR(t *testing.T) {
	files, err := filepath.Glob("../migrate/testdata/whole-*.conf")
	if err != nil || len(files) == 0 {
		t.Fatal(files, err)
	}
	compareAll(t, files)
}

func compareAll(t *testing.T, files []string) {
	t.Parallel()
	binary, err := builtBinary()
	must(t, err)
	// Each mostly waits, so more run at once than there may be cores.
	turns := make(chan struct{}, 4)
	var all sync.WaitGroup
	for _, path := range files {
		turns <- struct{}{}
		all.Go(func() {
			defer func() { <-turns }()
			t.Run(filepath.Base(path), func(t *testing.T) { compareWithFRR(t, binary, path) })
		})
	}
	all.Wait()
}

// compareWithFRR gives FRR a file, and the agent its import, and both the same routes from every peer.
func compareWithFRR(t *testing.T, binary, path string) {
	text, err := os.ReadFile(path)
	must(t, err)
	frr := newOriginal(t, string(text))
	ours := newReplacement(t, binary, path, frr)
	table := tableFor(string(text), frr.asn, frr.peers)
	theirFeeders, ourFeeders := feed(t, frr.world, frr.peers, table), feed(t, ours.world, frr.peers, table)

	var earlier []string
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(300 * time.Millisecond) {
		for _, f := range ourFeeders {
			if err := f.client.Err(); err != nil {
				t.Fatalf("the agent ended the session of %s: %v", f.name, err)
			}
		}
		complete := frr.hasRead(theirFeeders) && ours.hasRead(len(frr.peers))
		want := slices.Concat(frr.forwarding(), advertised(theirFeeders))
		got := slices.Concat(ours.forwarding(), advertised(ourFeeders))
		if complete && slices.Equal(want, earlier) && slices.Equal(got, want) {
			t.Logf("%d peers; %d routes and %d advertisements agree", len(frr.peers), len(frr.forwarding()), len(advertised(theirFeeders)))
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("all routes are read: %t\n%s\nThe agent's file:\n%s", complete, difference(want, got), ours.config)
		}
		earlier = want
		for _, f := range theirFeeders {
			f.repeat(t) // FRR takes up a new route map a second late, and asks for the routes again
		}
	}
}

func difference(frr, ours []string) string {
	var lines []string
	for who, sides := range map[string][2][]string{"FRR": {frr, ours}, "Headgate": {ours, frr}} {
		for _, line := range sides[0] {
			if !slices.Contains(sides[1], line) {
				lines = append(lines, line+"   <- only "+who)
			}
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func sortedLines(byKey map[string]string) (lines []string) {
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		lines = append(lines, fmt.Sprint(key, " ", byKey[key]))
	}
	return lines
}
