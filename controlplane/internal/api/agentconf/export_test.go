package agentconf

import (
	"fmt"
	"strings"
	"testing"
)

func TestFaultsOfBMPAndSFlowHaveTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		`bmp: [{address: 192.0.2.9}]`:                                          `bmp[0].address: "192.0.2.9" is not a host and port`,
		`bmp: [{address: "a:1"}, {address: "a:1"}]`:                            "bmp[1].address: a:1 stands twice",
		`bmp: [{address: "a:1", policy: after}]`:                               "none of pre, post and both",
		`sflow: {collectors: [192.0.2.9]}`:                                     `"rate" is missing`,
		`sflow: {collectors: [192.0.2.9], rate: 0}`:                            "sflow.rate: must be at least 1",
		`sflow: {collectors: [], rate: 9}`:                                     "from 1 to 8",
		`sflow: {collectors: [example.net], rate: 9}`:                          "not an IP address",
		`sflow: {collectors: [192.0.2.9, "192.0.2.9:6343"], rate: 9}`:          "stands twice",
		`sflow: {collectors: [192.0.2.9], rate: 9, counter-interval: 1ms}`:     "from 50ms to 1h",
		"sflow: {collectors: [192.0.2.9], rate: 9}\ntarget: {profile: tofino}": "only on bmv2",
		`ports: [{id: 1, mac: "02:00:00:00:01:01", speed: 100}]`:               "ports[0].speed",
	} {
		_, err := Parse("agent.yaml", []byte("asn: 1\nrouter-id: 10.0.0.1\n"+text))
		if got := fmt.Sprint(err); !strings.Contains(got, want) || !strings.HasPrefix(got, "agent.yaml:3:") {
			t.Errorf("%s: got %q, want %q on line 3", text, got, want)
		}
	}
}
