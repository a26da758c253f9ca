//go:build interop

package monitoring_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func promtool(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("promtool (in Debian's package prometheus) %v: %v\n%s", args, err, out)
	}
	return string(out)
}

func TestTheAlertRules(t *testing.T) {
	promtool(t, "check", "rules", "--lint-fatal", "alerts.yaml")
	promtool(t, "test", "rules", "testdata/alerts_test.yaml")
}

// promtool reads no dashboards, so each query is given to it as a rule.
func TestTheDashboardsQueries(t *testing.T) {
	text, err := os.ReadFile("dashboard.json")
	must(t, err)
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal(text, &dashboard))
	var rules []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := strings.NewReplacer("$instance", ".+", "$__rate_interval", "1m").Replace(target.Expr)
			rules = append(rules, fmt.Sprintf("{record: q%d, expr: %q}", len(rules), query))
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yaml")
	must(t, os.WriteFile(path, fmt.Appendf(nil, "groups: [{name: dashboard, rules: [%s]}]", strings.Join(rules, ", ")), 0o600))
	if out := promtool(t, "check", "rules", path); len(rules) == 0 || !strings.Contains(out, fmt.Sprintf(" %d rules found", len(rules))) {
		t.Errorf("for %d queries: %s", len(rules), out)
	}
}
