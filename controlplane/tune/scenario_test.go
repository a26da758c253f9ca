package tune

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
)

func smallExplosion(t *testing.T) string {
	data, err := os.ReadFile("../../examples/scenarios/group-explosion.yaml")
	path := filepath.Join(t.TempDir(), "test.yaml")
	if err != nil || os.WriteFile(path, []byte(strings.Replace(string(data), "count: 100", "count: 12", 1)), 0o600) != nil {
		t.Fatal("the example could not be copied", err)
	}
	return path
}

func TestAScenarioIsTunedForEachRole(t *testing.T) {
	path, groups := smallExplosion(t), map[bool]int{}
	for _, withoutRPA := range []bool{false, true} {
		r, err := runScenario(t.Context(), Options{File: path, MaxError: 0.05, Orders: 8, WithoutRPA: withoutRPA})
		if err != nil {
			t.Fatal(err)
		}
		if len(r.Roles) != 3 || r.Roles[0].Switch != "du" || r.Roles[1].Switches != 4 || r.Roles[1].Input.Prefixes != 12 {
			t.Fatalf("%+v", r.Roles)
		}
		groups[withoutRPA] = r.Roles[0].Recommended.Groups
	}
	if groups[false] != 1 || groups[true] < 2 {
		t.Errorf("the DU is given %d groups with fixed weights, and %d without", groups[false], groups[true])
	}
}

// failures counts the orders, of so many that the tuner did not see, in which some role's recommendation fails.
func failures(tb testing.TB, o Options, fresh int) (failed int) {
	tuned, err := runScenario(tb.Context(), o)
	if err != nil {
		tb.Fatal(err)
	}
	o.Seed, o.Orders = 1000, fresh
	others, err := rehearse(tb.Context(), &o)
	if err != nil {
		tb.Fatal(err)
	}
	for i, role := range tuned.Roles {
		t := &tuner{Options: o, profile: fib.Profiles()[0]}
		for _, order := range others.roles[i].orders {
			if !t.play(tb.Context(), order, role.Recommended.budget, true).Meets {
				failed++
			}
		}
	}
	return failed
}

func TestTheAnswerHoldsInOrdersThatWereNotTried(t *testing.T) {
	if failed := failures(t, Options{File: smallExplosion(t), WithoutRPA: true, MaxError: 0.05, Seed: 1}, 24); failed > 0 {
		t.Errorf("it failed in %d", failed)
	}
}
