package agent_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/doctor"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// newRigLike has the profile and the pipeline of the platform that the chip is like.
func newRigLike(t *testing.T, profile string, chip softswitch.Config) *rig {
	p4info, deviceConfig := testbed.Pipeline(t, chip.Like)
	r := newRig(t, 2, chip)
	for name, data := range map[string][]byte{"p4info": p4info, "binary": deviceConfig} {
		r.check(os.WriteFile(filepath.Join(filepath.Dir(r.path), name), data, 0o600))
	}
	r.edit("target: {", "target: {profile: "+profile+", pipeline: {p4info: p4info, device-config: binary}, ")
	return r
}

func (r *rig) awaitProbe(code int, words string) {
	r.Helper()
	r.await(fmt.Sprintf("/readyz to be %d %s", code, words), func() bool {
		got, text := r.fetch("/readyz")
		return got == code && strings.Contains(text, words)
	})
}

// failedChecks runs the doctor beside the agent.
func (r *rig) failedChecks() (text string) {
	r.Helper()
	path := filepath.Join(filepath.Dir(r.path), "doctor.yaml")
	r.check(os.WriteFile(path, []byte(strings.Replace(r.config, "api: 0", fmt.Sprintf("api: %q", r.addresses.API), 1)), 0o600))
	patient, err := doctor.FromConfig(path)
	r.check(err)
	report, err := patient.Examine(r.Context(), false)
	r.check(err)
	for _, c := range report.Checks {
		if !c.Passed {
			text += c.Name + ": " + c.Detail + "\n"
		}
	}
	return text
}

func TestARefusedTrapShowsEverywhere(t *testing.T) {
	r := newRigLike(t, "pins", softswitch.Config{Like: fib.PINS, Without: []softswitch.Setting{softswitch.CPUQueues}}).start()
	const cause = "the target refused a trap to the CPU"
	r.awaitProbe(http.StatusServiceUnavailable, cause)
	_, health := r.fetch("/healthz")
	_, metrics := r.fetch("/metrics")
	r.contains(health, cause)
	r.contains(metrics, `headgate_target_fault{kind="setup"} 1 `, `headgate_target_fault{kind="packet-out"} 0 `)
	r.contains(r.show(console.Console.ShowResources), "NOT READY: "+cause)
	r.contains(r.failedChecks(), "cpu-queue: an agent has set the switch up, and traps to the CPU are missing", "agent-setup: "+cause)
}

func TestANameThatStratumLacksIsAFaultAndOtherPortsAreFollowed(t *testing.T) {
	r := newRigLike(t, "tofino", softswitch.Config{Like: fib.Tofino})
	r.edit("target: {", "target: {link-state: gnmi, ")
	r.edit("addresses: [10.0.1.1/24]", "link: 1/1/1, addresses: [10.0.1.1/24]")
	r.edit("addresses: [10.0.2.1/24]", "link: 2/0, addresses: [10.0.2.1/24]")
	r.start().connect(1).end()
	r.connect(2).end()
	r.awaitProbe(http.StatusServiceUnavailable, "1/1/1")
	_, metrics := r.fetch("/metrics")
	if r.contains(metrics, `headgate_target_fault{kind="link-state"} 1 `); strings.Contains(metrics, "headgate_link_state_errors_total 0\n") {
		t.Error("the error is not counted")
	}
	r.contains(r.failedChecks(), "links: gNMI at", "such as 1/0")
	r.target.Switch().SetPortUp(2, false)
	r.await("port 2 to go down", func() bool { return strings.Contains(r.show(console.Console.ShowPorts), "down") })

	r.edit("link: 1/1/1", "link: 1/0")
	r.check(r.agent.Reload())
	r.awaitProbe(http.StatusOK, "ok")
	if failed := r.failedChecks(); failed != "" {
		t.Error(failed)
	}
}

func TestAFileThatPINSHasNoRoomForIsRefused(t *testing.T) {
	r := newRigLike(t, "pins", softswitch.Config{Like: fib.PINS})
	var macs, addresses string
	for n := range 253 {
		addresses += fmt.Sprintf("11.0.%d.1/24, ", n)
		macs += fmt.Sprintf("  - {id: %d, mac: \"02:00:00:00:03:%02x\"}\n", 100+n, n)
	}
	for want, text := range map[string]string{
		"acl_ingress_table holds 255 entries, and the switch needs 258": strings.Replace(r.config, "10.0.1.1/24", addresses+"10.0.1.1/24", 1),
		"give the ports one MAC":                                strings.Replace(r.config, "ports:\n", "ports:\n"+macs[:len(macs)/253*70], 1),
		`target.cpu-queue: is of use only with "profile: pins"`: "asn: 1\nrouter-id: 10.0.0.1\ntarget: {cpu-queue: 2}",
	} {
		if _, err := agent.ParseConfig(r.path, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
