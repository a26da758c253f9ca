package agent_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/internal/tlsfile/tlstest"
)

func (r *rig) fetch(path string) (code int, body string) {
	r.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + r.addresses.HTTP + path)
	r.check(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	r.check(err)
	return response.StatusCode, string(text)
}

func TestMetricsTellTheTruthAndAreDocumented(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("quiet: 20ms", "quiet: 20ms, tolerance: 0")
	r.start().feedRatios(3)
	r.awaitPhase(agentapi.Running)
	r.applyRPA(`{name: idle, path-selection: [{name: s, destination: {prefixes: ["::/0"]}, native-minimum: {next-hops: 2}}],
  route-filter: [{name: f, peers: {names: [up1]}, in: {allow: []}, log-only: true}]}`, agent.RPAOptions{})
	r.settle(6)
	_, text := r.fetch("/metrics")
	r.contains(text, `headgate_table_used{table="groups"} 3 `, `headgate_table_capacity{table="members"} 1024 `,
		fmt.Sprintf(`headgate_table_peak{table="groups"} %d `, r.usage().PeakGroups), fmt.Sprintf("headgate_target_updates_total %d ", r.usage().Updates),
		`headgate_peer_up{peer="up2"} 1 `, `headgate_peer_received_paths{peer="up1"} 3 `, "headgate_degraded_prefixes 0 ", "headgate_worst_error_ratio 0 ")
	if strings.Contains(text, "headgate_target_write_duration_seconds_count 0\n") {
		t.Error("no write was timed")
	}
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	if err != nil || len(problems) > 0 {
		t.Errorf("Prometheus's linter says %v, %v", problems, err)
	}
	manual, err := os.ReadFile("../../docs/reference/metrics.md")
	r.check(err)
	for _, name := range regexp.MustCompile(`# TYPE (headgate_\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "`"+name[1]+"`") {
			t.Errorf("docs/reference/metrics.md does not list the metric %s", name[1])
		}
	}
}

func TestAWarningComesAt85PercentAndGoesAt70(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("quiet: 20ms", "quiet: 20ms, tolerance: 0")
	r.start().feedRatios(14)
	for _, step := range []struct{ groups, warning int }{{17, 0}, {16, 1}, {19, 1}, {20, 0}} {
		r.setBudget(console.BudgetChange{Groups: &step.groups})
		r.settle(28)
		_, text := r.fetch("/metrics")
		r.contains(text, `headgate_table_used{table="groups"} 14 `, fmt.Sprintf(`headgate_table_warning{table="groups"} %d `, step.warning))
	}
}

func TestReadinessFollowsTheSwitch(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	ready := func(want int) func() bool {
		return func() bool { code, _ := r.fetch("/readyz"); return code == want }
	}
	r.await("readiness", ready(http.StatusOK))
	r.target.Stop()
	r.await("the loss of the switch", ready(http.StatusServiceUnavailable))
	if code, text := r.fetch("/healthz"); code != http.StatusOK || !strings.Contains(text, "not in control of the switch") {
		t.Errorf("/healthz says %d %s", code, text)
	}
}

func TestMutualTLSToTheSwitchAndTheAPI(t *testing.T) {
	files := tlstest.Files(t)
	security, err := files.Server()
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, 1, softswitch.Config{TLS: security})
	keys := fmt.Sprintf("tls: {ca: %q, cert: %q, key: %q}", files.CA, files.Cert, files.Key)
	r.edit("target: {", "api: {"+keys+"}\ntarget: {"+keys+", ")
	r.tls, err = files.Client()
	r.check(err)
	r.start().connect(1).announce(0, prefixes(0, 1))
	r.await("the route", func() bool { return r.forwards(prefix(0)) })

	for _, stranger := range []tlsfile.Files{{}, {CA: files.CA}} {
		security, err := stranger.Client()
		r.check(err)
		if _, err := agentapi.Dial(t.Context(), r.addresses.API, security); err == nil || !strings.Contains(err.Error(), "--tls flags") {
			t.Errorf("a client with %+v got %v", stranger, err)
		}
	}
}
