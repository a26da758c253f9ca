package monitoring_test

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryMetricNamedIsOneThatTheAgentServes(t *testing.T) {
	config, err := agent.ParseConfig(filepath.Join(t.TempDir(), "agent.yaml"), []byte(`
asn: 65100
router-id: 10.255.0.1
listen: {bgp: "127.0.0.1:0", api: "off", http: "127.0.0.1:0"}
peers: [{address: 127.0.0.1, asn: 65001, passive: true}]
target: {address: "`+testbed.StartEmbedded(t, softswitch.Config{}).Address()+`"}`))
	must(t, err)
	a, err := agent.New(config, agent.Options{})
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- a.Run(ctx) }()
	defer func() {
		stop()
		must(t, <-stopped)
	}()
	response, err := http.Get("http://" + a.Addresses().HTTP + "/metrics")
	must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(t, err)

	metric := regexp.MustCompile(`headgate_\w+`)
	served := metric.FindAllString(string(page), -1)
	for _, file := range []string{"alerts.yaml", "dashboard.json"} {
		text, err := os.ReadFile(file)
		must(t, err)
		named := metric.FindAllString(string(text), -1)
		if len(named) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range named {
			if !slices.Contains(served, name) && !strings.HasPrefix(name, "headgate_fleet_") { // the controller's tests check those
				t.Errorf("%s names %s, which the agent does not serve", file, name)
			}
		}
	}
}
