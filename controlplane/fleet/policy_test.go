package fleet_test

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/planrequest"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/policy"
	"github.com/headgate/headgate/internal/gnmitree"
)

const planesRPL = `topology { t {
  locations { LEAF { regex-def: leaf* } SPINE { regex-def: spine* } A { regex-def: spine.[12] } B { regex-def: spine.3 } C { regex-def: spine.4 } }
  base-paths { BASE { hops LEAF -> SPINE -> LEAF } } } }
policies { RACKS { propagation { paths { %s } } } }`

func TestAPolicyIsRolledOutWithItsWeightsAndBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write := func(name, text string) string {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	now := write("now.rpl", strings.Replace(planesRPL, "%s", "path P LEAF -> A -> LEAF", 1))
	next := write("next.rpl", strings.Replace(planesRPL, "%s } }", "path P LEAF -> B -> LEAF  path Q LEAF -> C -> LEAF } } preference { P weight 2 = Q weight 1 }", 1))
	fabric := leavesAndSpines + "policy: {file: " + now + ", tag: [{nodes: leaf-*, policy: RACKS}]}\n"
	planFile := write("plan.yaml", fabric+"steps: [stage-policy: next.rpl]\nchecks: [check: no-black-hole]")
	load := func() fleetapi.Request {
		request, err := planrequest.Load(planFile)
		must(t, err)
		request.Orders = 2
		return request
	}
	r := startController(t, fleet.Config{})
	remote, operator := r.up(fabric), console.Console{Controllers: []string{r.API}, Out: io.Discard}
	switches, err := operator.Inventory(t.Context())
	must(t, err)
	follows := func(file string) bool {
		result, err := policy.VerifyLive(t.Context(), policy.Source{File: file}, switches, nil, nil)
		must(t, err)
		return result.Passed
	}
	awaitSpines(t, remote, "spine-1 spine-2")
	_, err = r.Start(t.Context(), load())
	wantError(t, err, "needs numbers that its lock does not have")
	_, err = policy.Compile(policy.Source{File: next, Topology: planFile}, policy.CompileOptions{Running: now})
	must(t, err)

	// The rehearsal knows of a state: with the new spines out of service, the change would cut the leaves off.
	must(t, operator.SetState(t.Context(), []string{"spine-[34]"}, filter.Drained, time.Minute))
	wantWords(t, r.expect(r.start(load()), "refused").Reason, "the rehearsal fails no-black-hole")
	must(t, operator.SetState(t.Context(), []string{"spine-*"}, filter.Live, time.Minute))

	request := load()
	id := r.start(request)
	var waves []string
	for _, w := range r.expect(id, "done").Waves {
		waves = append(waves, strings.TrimPrefix(w.Name, "stage-policy next.rpl "))
	}
	wantWords(t, strings.Join(waves, " "), "(prepare, tier 2) (switch, tier 1) (switch, tier 2) (apply rpl-RACKS) (finish, tier 1) (finish, tier 2)")
	awaitSpines(t, remote, "spine-3 spine-4")
	if r.device("leaf-1").Current.Agent.RPAs["rpl-RACKS"].Digest == "" || !follows(next) || follows(now) {
		t.Error("the fabric does not run the new policy alone, with its weights")
	}
	request.NoRehearsal = true
	wantWords(t, r.expect(r.start(request), "refused").Reason, "the staged policy of leaf-1 is ", "and the plan starts from")
	wantError(t, gnmitree.Update(t.Context(), r, fleetapi.IntentPath("leaf-1"), map[string]string{"policy": "0"}), "only by a rollout")

	r.steer(id, fleetapi.Rollback)
	r.expect(id, "rolled-back")
	awaitSpines(t, remote, "spine-1 spine-2")
	if d := r.device("leaf-1"); len(d.Current.Agent.RPAs) > 0 || d.Current.Agent.Policy.Owner != "" {
		t.Errorf("after the rollback leaf-1 has %+v", d.Current.Agent)
	}
	await(t, "the old policy's routes", func() bool { return follows(now) })
}

func TestAFabricWithStagedPolicyGrows(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	rpl, planFile := filepath.Join(dir, "fabric.rpl"), filepath.Join(dir, "plan.yaml")
	fabric := leavesAndSpines + "policy: {file: " + rpl + ", tag: [{nodes: leaf-*, policy: RACKS}]}\n"
	grown := strings.Replace(fabric, "  links: [{a: leaf-*, b: spine-*}]", "    - {name: leaf-3, tier: 1}\n  links: [{a: leaf-*, b: spine-*}]\n  absent: leaf-3", 1)
	must(t, os.WriteFile(rpl, []byte(strings.Replace(planesRPL, "%s", "path P LEAF -> A -> LEAF", 1)), 0o600))
	must(t, os.WriteFile(planFile, []byte(grown+"steps: [add: leaf-3]"), 0o600))
	_, err := policy.Compile(policy.Source{File: rpl, Topology: planFile}, policy.CompileOptions{})
	must(t, err)
	r := startController(t, fleet.Config{})
	remote := r.up(fabric)
	knows := func() bool {
		text, err := gnmitree.One[string](t.Context(), r.agent("spine-1"), gnmitree.At(agentapi.StagedPath))
		must(t, err)
		return strings.Contains(text, "leaf-3")
	}

	request, err := planrequest.Load(planFile)
	must(t, err)
	request.Orders = 1
	id := r.start(request)
	paused := r.expect(id, "paused (running)")
	wantWords(t, paused.Waves[0].Name+"; "+paused.Paused, "stage the policy for the plan's topology; wave 2 is for people: add leaf-3")
	wantWords(t, paused.Rehearsal, "7 switches and 12 links of the live snapshot")
	awaitSpines(t, remote, "spine-1 spine-2")
	if !knows() {
		t.Error("the spines are not ready for the new leaf")
	}
	r.steer(id, fleetapi.Rollback)
	r.expect(id, "paused (rolling-back)")
	r.steer(id, fleetapi.Resume)
	if r.expect(id, "rolled-back"); knows() {
		t.Error("the rollback has left the new policy")
	}
}
