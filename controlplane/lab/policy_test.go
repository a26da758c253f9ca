package lab

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// policyExample names its files by their whole paths, so that it can be run from elsewhere.
func policyExample(t *testing.T) string {
	t.Helper()
	dir, _ := filepath.Abs("../../examples/policy")
	data, err := os.ReadFile(filepath.Join(dir, "fabric.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Replace(string(data), "file: fabric.rpl", "file: "+filepath.Join(dir, "fabric.rpl"), 1)
}

func TestStatesAndANewTagLoseNothing(t *testing.T) {
	t.Parallel()
	checks := run(t, policyExample(t)+"jitter: 10ms\n", Options{})
	expect(t, checks["no-black-hole"], 0, 0, "no packet was lost")
}

// The restart shows that the agent keeps its state. The drain skips warm, so ssw-1 and eb-1 can point at each other for a moment.
func TestOnlyInfrastructureCrossesADrainedSwitch(t *testing.T) {
	t.Parallel()
	text, _, _ := strings.Cut(policyExample(t), "demands:")
	checks := run(t, text+`
demands: [{from: ssw-1, to: 10.255.1.1, rate: 3G}, {from: ssw-1, to: 10.1.1.0/24, rate: 1G}]
steps: [{set-state: {nodes: fsw-1-1, to: drained}, excuse: no-loop}, restart: fsw-1-1]
checks: [{name: crossing, check: max-share, nodes: fsw-1-1, share: 80%, after: "1"}]`, Options{})
	expect(t, checks["crossing"], 0.75, 0.001)
}

func TestFaultsInAPolicysSteps(t *testing.T) {
	dir := t.TempDir()
	small := filepath.Join(dir, "small.rpl")
	if err := os.WriteFile(small, []byte("topology { t { locations { ALL { regex-def: (r|f|s)sw* } } base-paths { B { hops ALL -> ALL } } } }"), 0o600); err != nil {
		t.Fatal(err)
	}
	text, _, _ := strings.Cut(policyExample(t), "steps:")
	text += `rpas: [{name: r, path-selection: [{name: s, destination: {communities: ["64900:4"]}, path-sets: [{signatures: [{}]}]}]}]` + "\n"
	for steps, words := range map[string]string{
		"set-state: {nodes: ssw-1, to: live}":                                                  "ssw-1 is live already",
		"set-state: {nodes: ssw-1, to: hot}":                                                   `"hot" is not a state`,
		"tag: {nodes: rsw-1-1, policy: SERVISE}":                                               `did you mean "SERVICE"`,
		"tag: {nodes: rsw-1-1, within: 11.0.0.0/8, policy: SERVICE}":                           "originates no prefix within 11.0.0.0/8",
		"tag: {nodes: rsw-1-1, policy: DEFAULT_ROUTE}":                                         "is where no path of DEFAULT_ROUTE starts",
		"stage-policy: " + small:                                                               "it has no policy SERVICE, whose tag rsw-1-1 still puts on 10.1.1.0/24",
		"tag: {nodes: rsw-*}, apply-rpa: {name: r, nodes: ssw-1}, stage-policy: " + small:      "which the policy never sets; if it comes from elsewhere, list it under tags; or remove the RPA first",
		"tag: {nodes: rsw-*}, stage-policy: " + small + ", apply-rpa: {name: r, nodes: ssw-1}": "steps[2].apply-rpa: the statement s of the RPA r depends on",
	} {
		path := filepath.Join(dir, "test.yaml")
		if err := os.WriteFile(path, []byte(text+"steps: ["+steps+"]"), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: want %q, and got %v", steps, words, err)
		}
	}
}
