package agent_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// feedRatios gives prefix i the weights 1 to i+1, so that each wants a group of its own.
func (r *rig) feedRatios(count int) {
	r.Helper()
	r.connect(1).announce(100, prefixes(0, count)).end()
	second := r.connect(2)
	for i := range count {
		second.announce(100*(i+1), prefixes(i, i+1))
	}
	second.end()
	r.settle(2 * count)
}

func (r *rig) groupBudget() int { return get[fib.Budget](r, agentapi.BudgetPath).Groups }

func TestTheBudgetIsLoweredAndRaisedWithoutLoss(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{ReorderSeed: 1})
	r.edit("quiet: 20ms", "quiet: 20ms, tolerance: 0")
	r.start().feedRatios(12)
	stop := r.flow(12)

	r.contains(r.setBudget(console.BudgetChange{Groups: new(3)}), "groups 3, members 1024", "outlives restarts")
	r.await("use to fall", func() bool { return r.usage().Groups <= 3 && r.summary().Settled })
	if r.summary().Degraded == 0 {
		t.Error("12 ratios in 3 groups, and none is reported as degraded")
	}
	r.contains(r.show(console.Console.ShowDegraded), "raise budget.groups")

	r.setBudget(console.BudgetChange{Groups: new(20)})
	r.await("the weights to return", func() bool { return r.usage().Groups == 12 && r.summary().WorstError < 1e-9 })
	stop()
	if refused := r.usage().Refused; refused > 0 {
		t.Errorf("the switch refused %d updates", refused)
	}
}

func TestProtectedPrefixesKeepTheirWeights(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 3, tolerance: 0")
	r.start().feedRatios(12)
	worst, err := gnmitree.One[agentapi.Route](t.Context(), r.api, gnmitree.At(agentapi.DegradedPath))
	r.check(err)

	r.edit("groups: 3", "groups: 3, protected: "+worst.Prefix.String())
	r.check(r.agent.Reload())
	r.await("the protected route to be exact", func() bool {
		now, err := gnmitree.One[agentapi.Route](t.Context(), r.api, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", worst.Prefix.String()))
		return err == nil && !now.Forwarding.Degraded
	})
}

func TestLiveChangesLastUntilTheFileIsEdited(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	r.feedRatios(1)
	enabled := gnmitree.At(agentapi.PortsPath).Keyed("id", "2").Child("enabled")
	isEnabled := func() bool {
		value, err := gnmitree.One[bool](t.Context(), r.api, enabled)
		r.check(err)
		return value
	}
	stop := r.flow(1)
	r.setBudget(console.BudgetChange{Groups: new(7)})
	r.check(gnmitree.Update(t.Context(), r.api, enabled, false))
	r.await("the port to be drained", func() bool { return r.ports(0) == "[1]" })
	r.check(r.agent.Reload())
	r.stop()
	r.start().feedRatios(1)
	if r.groupBudget() != 7 || isEnabled() || r.ports(0) != "[1]" {
		t.Errorf("after a reload and a restart: groups %d, enabled %v, packets leave by %s", r.groupBudget(), isEnabled(), r.ports(0))
	}

	r.edit("groups: 64", "groups: 32")
	r.check(r.agent.Reload())
	r.edit("groups: 32", "groups: 64")
	r.check(r.agent.Reload())
	if r.groupBudget() != 64 || isEnabled() {
		t.Errorf("after editing the budget: groups %d, enabled %v", r.groupBudget(), isEnabled())
	}
	r.check(gnmitree.Delete(t.Context(), r.api, enabled))
	r.await("the port to be used again", func() bool { return r.ports(0) == "[1 2]" })
	stop()
}

func TestABadSetChangesNothing(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	budget := gnmitree.At(agentapi.BudgetPath)
	for _, c := range []struct {
		err  error
		want codes.Code
	}{
		{gnmitree.Update(t.Context(), r.api, budget, map[string]int{"groups": 5, "members": -1}), codes.InvalidArgument},
		{gnmitree.Update(t.Context(), r.api, budget, map[string]int{"groups": 5, "typo": 1}), codes.InvalidArgument},
		{gnmitree.Update(t.Context(), r.api, budget.Child("groups"), "many"), codes.InvalidArgument},
		{gnmitree.Delete(t.Context(), r.api, budget.Child("typo")), codes.InvalidArgument},
		{gnmitree.Update(t.Context(), r.api, gnmitree.At(agentapi.PortsPath).Keyed("id", "1").Child("enabled"), 3), codes.InvalidArgument},
		{gnmitree.Update(t.Context(), r.api, gnmitree.At(agentapi.PortsPath).Keyed("id", "9").Child("enabled"), true), codes.NotFound},
		{gnmitree.Update(t.Context(), r.api, gnmitree.At("system/asn"), 1), codes.NotFound},
	} {
		if status.Code(c.err) != c.want {
			t.Errorf("got %v, want %v", c.err, c.want)
		}
	}
	// A change that cannot be kept is not made.
	blocker := filepath.Join(filepath.Dir(r.path), "state", "changes.json.new")
	r.check(os.Mkdir(blocker, 0o700))
	if err := gnmitree.Update(t.Context(), r.api, budget.Child("groups"), 5); status.Code(err) != codes.FailedPrecondition {
		t.Errorf("with no way to save it, a change gave %v", err)
	}
	r.settle(0)
	if capacity := r.agent.Summary().Resource(fib.Groups).Capacity; r.groupBudget() != 64 || capacity != 64 {
		t.Errorf("the budget is now %d groups, and the capacity %d", r.groupBudget(), capacity)
	}

	r.check(os.Remove(blocker))
	r.check(gnmitree.Update(t.Context(), r.api, budget.Child("groups"), 5))
	r.check(gnmitree.Delete(t.Context(), r.api, budget.Child("groups")))
	if r.groupBudget() != 64 || r.system().BudgetChanged {
		t.Errorf("after a delete, the budget is %d groups", r.groupBudget())
	}
}

func TestAReloadMovesRoutesToANewMACAndKeepsTheSessions(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	session := r.connect(1).announce(0, prefixes(0, 50)).end()
	r.settle(50)
	stop := r.flow(50)
	r.edit("02:00:00:00:02:01", "02:00:00:00:02:77")
	r.check(r.agent.Reload())
	r.settle(50)
	stop()
	for i := range 50 {
		if _, mac := r.send(prefix(i).Addr().Next()); mac[5] != 0x77 {
			t.Fatalf("%s still goes to %s", prefix(i), mac)
		}
	}

	r.edit("passive: true}", "passive: true, import: none}\npolicies: [{name: none, default: reject}]")
	r.check(r.agent.Reload())
	r.await("the policy to take effect", func() bool { return !r.forwards(prefix(0)) })
	r.check(session.Err())
}

func TestABadReloadChangesNothing(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	r.edit("groups: 64", "groups: 9")
	for want, edit := range map[string][2]string{
		`agent.yaml:4:1: unknown key "state-dri"`:             {"state-dir", "state-dri"},
		"agent.yaml:2:6: asn: differs from the running agent": {"asn: 65100", "asn: 65200"},
	} {
		r.edit(edit[0], edit[1])
		if err := r.agent.Reload(); err == nil || !strings.Contains(err.Error(), want) || r.groupBudget() != 64 {
			t.Errorf("got %v and %d groups; want %s", err, r.groupBudget(), want)
		}
		r.contains(r.show(console.Console.ShowResources), "The last reload was refused", want)
		r.edit(edit[1], edit[0])
	}
	r.check(r.agent.Reload())
	if r.groupBudget() != 9 || r.system().ReloadError != "" {
		t.Errorf("after a good reload: %d groups, %q", r.groupBudget(), r.system().ReloadError)
	}
}

func TestTheStateDirectoryIsGuarded(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	config, err := agent.LoadConfig(r.path)
	r.check(err)
	refused := func(want string) {
		t.Helper()
		if _, err := agent.New(config, agent.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	refused("is in use by another agent")
	r.stop()
	for text, want := range map[string]string{`{"version": 2}`: "format version 2", `{"vers`: "changes.json: it is cut off"} {
		r.check(os.WriteFile(filepath.Join(filepath.Dir(r.path), "state", "changes.json"), []byte(text), 0o600))
		refused(want)
	}
}
