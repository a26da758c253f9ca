package tune

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAScenarioIsTunedForEachRole(t *testing.T) {
	data, err := os.ReadFile("../../examples/scenarios/group-explosion.yaml")
	path := filepath.Join(t.TempDir(), "test.yaml")
	if err != nil || os.WriteFile(path, []byte(strings.Replace(string(data), "count: 100", "count: 12", 1)), 0o600) != nil {
		t.Fatal("the example could not be copied", err)
	}
	groups := map[bool]int{}
	for _, withoutRPA := range []bool{false, true} {
		r, err := runScenario(t.Context(), Options{File: path, MaxError: 0.05, WithoutRPA: withoutRPA})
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
