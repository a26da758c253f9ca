package agent_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

func TestPortsShowWantedInstalledAndMeasuredLoad(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 64, group-size: 1")
	r.start()
	r.connect(1).announce(300, prefixes(0, 1)).end()
	r.connect(2).announce(100, prefixes(0, 1)).end()
	r.settle(2)
	rows := regexp.MustCompile(`1 up .* 75.0% 100.0% 100.0% .*2 up .* 25.0% 0.0% 0.0%`)
	r.await("the traffic to be measured", func() bool {
		r.send(prefix(0).Addr().Next())
		return rows.MatchString(strings.Join(strings.Fields(r.show(console.Console.ShowPorts)), " ")) && r.summary().BusiestLink > 1.33
	})
	_, text := r.fetch("/metrics")
	r.contains(text, `headgate_port_wanted_load_ratio{port="2"} 0.25 `, `headgate_port_installed_load_ratio{port="2"} 0 `,
		`headgate_port_measured_load_ratio{port="2"} 0 `, `headgate_port_sent_bytes_total{port="1"}`,
		"headgate_busiest_link_ratio 1.33", "headgate_too_wide_prefixes 1 ")
	r.contains(r.show(console.Console.ShowResources), "busiest link has 1.33 times", "WARNING: links are left idle by 1 route with more next hops than a group holds")
}

func TestProtectionKeepsToItsRange(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 3, tolerance: 0, protected: [0.0.0.0/0 le 0]")
	r.start().feedRatios(12)
	worst, err := gnmitree.One[agentapi.Route](t.Context(), r.api, gnmitree.At(agentapi.DegradedPath))
	r.check(err)

	// Were the first entry to protect everything, the second would change nothing.
	r.edit("le 0]", "le 0, "+worst.Prefix.String()+" le 32]")
	r.check(r.agent.Reload())
	r.await("the protected route to be exact", func() bool {
		now, err := gnmitree.One[agentapi.Route](t.Context(), r.api, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", worst.Prefix.String()))
		return err == nil && !now.Forwarding.Degraded
	})
}
