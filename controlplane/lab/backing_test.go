package lab

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestARestartedAgentKeepsItsRPAAndLosesNothing(t *testing.T) {
	t.Parallel()
	checks := run(t, diamond+`
jitter: 100ms
rpas:
  - name: one-way
    path-selection:
      - {name: second, destination: {prefixes: [192.0.2.0/24, "2001:db8:1::/48"]}, path-sets: [{signatures: [{peers: {names: [mid-2]}}]}]}
steps:
  - {name: steer, apply-rpa: {name: one-way, nodes: src}}
  - restart: [src, mid-2]
checks:
  - check: no-black-hole
  - {check: max-share, nodes: mid-1, share: 1%, after: steer}
`, Options{})
	expect(t, checks["max-share"], 0, 0)
}

func TestWhatATargetCannotRunIsRefused(t *testing.T) {
	s := load(t, "topology: {mesh: {blocks: 2}, bird: block-2}")
	for target, want := range map[Target]string{"": "block-2 runs BIRD, which the embedded target cannot", "tofino": `no target "tofino"`} {
		if _, err := s.Run(t.Context(), Options{Target: target}); !errors.Is(err, errRefused) || !strings.Contains(err.Error(), want) {
			t.Errorf("on %q: %v", target, err)
		}
	}
}

func TestOnlyTheFoldersOfDeadLabsAreSwept(t *testing.T) {
	tmp, elsewhere := t.TempDir(), t.TempDir()
	t.Setenv("TMPDIR", tmp)
	live, remove, err := makeWorkDir()
	if err != nil {
		t.Fatal(err)
	}
	defer remove()
	dead, unmarked, link := filepath.Join(tmp, dirPrefix+"dead"), filepath.Join(tmp, dirPrefix+"notes"), filepath.Join(tmp, dirPrefix+"link")
	err = errors.Join(os.Mkdir(dead, 0o700), os.Mkdir(unmarked, 0o700), os.Symlink(elsewhere, link),
		os.WriteFile(filepath.Join(dead, lockedMark), nil, 0o600), os.WriteFile(filepath.Join(elsewhere, lockedMark), nil, 0o600))
	if err != nil {
		t.Fatal(err)
	}
	sweep()
	for path, stays := range map[string]bool{live: true, dead: false, unmarked: true, filepath.Join(link, lockedMark): true} {
		if _, err := os.Stat(path); (err == nil) != stays {
			t.Errorf("%s should stay (%t): %v", path, stays, err)
		}
	}
}
