package fleet_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// One rollout meets the death of an agent, of the leading controller and of etcd's leader, while intent is being written.
// An agent that is down holds the rollout at its wave, which is how each death is sure to come in the middle.
func TestKillsInMidRollout(t *testing.T) {
	t.Parallel()
	members, endpoints := startCluster(t)
	controllers := map[string]process{}
	var addresses []string
	for _, name := range []string{"c1", "c2"} {
		controllers[name] = spawn(t, child{Controller: fleet.Config{Name: name, API: anyPort, Etcd: endpoints, Lease: 2 * time.Second}})
		addresses = append(addresses, controllers[name].API)
	}
	o := connect(t, nil, addresses...)
	nodes, log := o.watchedFleet("a", "b", "c", "d", "e", "side")
	id := o.start(planFor("p", "10.1.0.0/16", "a", "restart: e", "b", "c", "d", "e"))
	o.expect(id, "paused (running)")
	for _, name := range []string{"b", "c", "d"} {
		nodes[name].stop()
	}
	o.steer(id, fleetapi.Resume)

	var acknowledged []string
	stopWriting := testbed.Background(t, func(ctx context.Context) error {
		for i := 0; wait.For(ctx, 50*time.Millisecond); i++ {
			client, err := fleetapi.Dial(ctx, addresses, nil)
			if name := fmt.Sprint("w", i); err == nil && (operator{t, client}).putRPA("side", name, fmt.Sprintf("10.%d.%d.0/24", 100+i>>8, i&255), "") == nil {
				acknowledged = append(acknowledged, name)
			}
			client.Close()
		}
		return nil
	})
	heldAt := func(name string) {
		o.awaitRollout(id, "the wave of "+name, func(r fleetapi.Rollout) bool { return strings.Contains(r.Waiting, name+" is unreachable") })
	}

	heldAt("b")
	nodes["b"].start()

	heldAt("c")
	running, err := gnmitree.All[fleetapi.Controller](t.Context(), o, gnmitree.At(fleetapi.ControllersPath))
	must(t, err)
	leader := slices.IndexFunc(running, func(c fleetapi.Controller) bool { return c.Leader })
	if leader < 0 {
		t.Fatalf("none of %v leads", running)
	}
	controllers[running[leader].Name].kill()
	nodes["c"].start()
	o = connect(t, nil, addresses...)

	heldAt("d")
	members[etcdLeader(t, endpoints)].kill()
	nodes["d"].start()

	o.expect(id, "done")
	stopWriting()
	wantOrder(t, log, "+a +b +c +d +e")
	o.awaitState(fleetapi.InStep, "side")
	onSwitch := strings.Fields(nodes["side"].rpas())
	lost := slices.DeleteFunc(slices.Clone(acknowledged), func(name string) bool { return slices.Contains(onSwitch, name) })
	if len(acknowledged) == 0 || len(lost) > 0 {
		t.Errorf("of %d acknowledged RPAs, these are lost: %v", len(acknowledged), lost)
	}
}

func etcdLeader(t *testing.T, endpoints []string) (leader int) {
	client, err := store.Dial(endpoints, nil)
	must(t, err)
	defer client.Close()
	await(t, "etcd to have a leader", func() bool {
		leader = slices.IndexFunc(endpoints, func(endpoint string) bool {
			status, err := client.Status(t.Context(), endpoint)
			return err == nil && status.Leader == status.Header.MemberId
		})
		return leader >= 0
	})
	return leader
}
