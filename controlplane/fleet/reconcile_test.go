package fleet_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/fleet/internal/reconcile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/internal/control/store/embedded"
	"github.com/headgate/headgate/internal/gnmitree"
)

func fetch(tb testing.TB, client *http.Client, url string) string {
	tb.Helper()
	response, err := client.Get(url)
	must(tb, err)
	defer response.Body.Close()
	defer client.CloseIdleConnections()
	text, err := io.ReadAll(response.Body)
	must(tb, err)
	return string(text)
}

func (r *rig) page(path string) string { return fetch(r.tb, http.DefaultClient, "http://"+r.HTTP+path) }

func (n *node) awaitRPAs(want string) {
	n.tb.Helper()
	await(n.tb, n.name+" to have "+want, func() bool { return n.rpas() == want })
}

func (n *node) drained() bool {
	drained, err := gnmitree.One[bool](n.tb.Context(), n.api(), gnmitree.At(agentapi.DrainedPath))
	must(n.tb, err)
	return drained
}

func TestASwitchCatchesUpAndWhatIsNotOursIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	r := startController(t, fleet.Config{DataDir: dir})
	n := r.fleetOf("a")["a"]
	_, err := n.agent.ApplyRPA(document(t, rpaText("local", "10.9.0.0/16", "by hand")), agent.RPAOptions{})
	must(t, err)
	must(t, r.putRPA("a", "ours", "10.1.0.0/16", "1"))
	r.flag("a", "drained", true)
	n.awaitRPAs("local=by hand ours=1")

	_, err = n.agent.ApplyRPA(document(t, rpaText("ours", "10.1.0.0/16", "tampered")), agent.RPAOptions{})
	must(t, err)
	n.awaitRPAs("local=by hand ours=1")

	must(t, r.putRPA("a", "local", "10.8.0.0/16", "theirs"))
	await(t, "the clash to show", func() bool {
		d := r.device("a").Current
		return d.State == fleetapi.OutOfStep && len(d.Differences) == 1 && d.Differences[0].Op == fleetapi.Blocked
	})
	must(t, gnmitree.Delete(t.Context(), r, fleetapi.IntentPath("a", "rpas", "local")))
	r.awaitState(fleetapi.InStep, "a")

	r.stop()
	n.stop()
	if n.start(); n.rpas() != "local=by hand ours=1" || !n.drained() {
		t.Fatalf("with no controller, a restart left %q, drained %t", n.rpas(), n.drained())
	}
	n.stop()
	n.dir = t.TempDir() // wiped
	n.start()
	r = startController(t, fleet.Config{DataDir: dir})
	n.awaitRPAs("ours=1")
	if r.awaitState(fleetapi.InStep, "a"); !n.drained() {
		t.Error("the wiped switch is not drained again")
	}

	// A controller that has lost its data does not take that for an order to strip the switch.
	r.stop()
	r = startController(t, fleet.Config{})
	r.add(n)
	if r.awaitState(fleetapi.InStep, "a"); n.rpas() != "ours=1" || !n.drained() {
		t.Errorf("another fleet's controller left %q, drained %t", n.rpas(), n.drained())
	}
}

func TestLossIsToldFromMaintenanceAndAlertedOn(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes := r.fleetOf("a", "b")
	r.flag("b", "maintenance", true)
	nodes["a"].stop()
	nodes["b"].stop()
	r.awaitState(fleetapi.Unreachable, "a")
	r.awaitState(fleetapi.Maintenance, "b")
	metrics := r.page("/metrics")
	wantWords(t, metrics, `headgate_fleet_device_unreachable{device="a"} 1`, `headgate_fleet_devices{state="maintenance"} 1`)
	if strings.Contains(metrics, `device="b"`) || strings.Contains(r.log.String(), `unexpectedly unreachable" switch=b`) {
		t.Error("a switch in maintenance raises the alert")
	}
	alerts, err := os.ReadFile("../../examples/monitoring/alerts.yaml")
	must(t, err)
	wantWords(t, string(alerts), "headgate_fleet_device_unreachable")
	wantWords(t, metrics, regexp.MustCompile(`headgate_fleet_\w+`).FindAllString(string(alerts), -1)...)

	nodes["a"].start()
	r.awaitState(fleetapi.InStep, "a")
	must(t, r.Add(t.Context(), []fleetapi.Placement{{Name: "c", Address: nodes["a"].address}}))
	r.flag("c", "drained", true)
	await(t, "the wrong address to show", func() bool { return strings.Contains(r.device("c").Current.Problem, `is named "a"`) })
	if nodes["a"].drained() {
		t.Error("one switch was given the intent of another")
	}
}

func TestASilentAgentIsUnreachable(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", anyPort) // connects, and never answers
	must(t, err)
	defer listener.Close()
	r := startController(t, fleet.Config{Heartbeat: time.Second})
	must(t, r.Add(t.Context(), []fleetapi.Placement{{Name: "a", Address: listener.Addr().String()}}))
	r.awaitState(fleetapi.Unreachable, "a")
	wantWords(t, r.device("a").Current.Problem, "said nothing for 3s")
}

func TestAnOldAgentIsFoundBeforeTheRollout(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", anyPort)
	must(t, err)
	old := grpc.NewServer()
	gnmi.RegisterGNMIServer(old, &gnmitree.Server{
		Branches: []gnmitree.Branch{gnmitree.Document(agentapi.SystemPath, func() map[string]string { return map[string]string{"name": "b", "phase": "running"} })},
		Edit:     func([]gnmitree.Edit) error { t.Error("the old agent was written to"); return nil },
	})
	go old.Serve(listener) //nolint:errcheck // it ends with Stop
	defer old.Stop()
	r, a := startController(t, fleet.Config{}), newNode(t, "a")
	a.options.Version = "v1.9.0"
	r.add(a.start())
	must(t, r.Add(t.Context(), []fleetapi.Placement{{Name: "b", Address: listener.Addr().String()}}))
	wantWords(t, r.expect(r.start(planFor("p", "10.1.0.0/16", "a", "b")), "refused").Reason, "b", "too old", "fencing")

	request := planFor("p", "10.1.0.0/16", "a")
	request.Gate.MinVersion = "1.10.0"
	wantWords(t, r.expect(r.start(request), "refused").Reason, `has version "v1.9.0", and must have at least 1.10.0`)
	if a.rpas() != "" {
		t.Errorf("a refused rollout left %q", a.rpas())
	}
	request.Gate.MinVersion = "1.9.0"
	r.expect(r.start(request), "done")
}

// The zombie is the real reconciler, which has stopped hearing from etcd and still believes that it leads.
func TestADeposedLeaderIsFencedOffInEtcdAndAtTheAgents(t *testing.T) {
	t.Parallel()
	etcd, err := embedded.Start(t.Context(), t.TempDir())
	must(t, err)
	t.Cleanup(etcd.Close)
	listener, err := net.Listen("tcp", anyPort)
	must(t, err)
	etcd.Share(listener, nil)

	zombie, err := state.Open(t.Context(), etcd.Client, 1)
	must(t, err)
	log := new(transcript)
	shard := reconcile.New(zombie, reconcile.Options{Heartbeat: time.Minute, Log: log.logger(), OnWrite: func(time.Duration) {}})
	must(t, zombie.Load(t.Context()))
	goDeaf := testbed.Background(t, zombie.Follow)
	session, err := zombie.Join(t.Context(), time.Minute)
	must(t, err)
	term, err := session.Campaign(t.Context(), state.Post(0), "zombie")
	must(t, err)
	testbed.Background(t, func(ctx context.Context) error { shard.Lead(ctx, term); return nil })

	r := startController(t, fleet.Config{Etcd: []string{listener.Addr().String()}})
	n := r.fleetOf("a")["a"]
	must(t, r.putRPA("a", "x", "10.1.0.0/16", "old"))
	n.awaitRPAs("x=old")
	goDeaf()
	session.Leave()
	must(t, r.putRPA("a", "x", "10.1.0.0/16", "new"))
	n.awaitRPAs("x=new")
	r.awaitState(fleetapi.InStep, "a")
	revision := n.agent.RPAs()[0].Revision
	await(t, "the agent to refuse the zombie", func() bool { return strings.Contains(log.String(), "has taken this switch") })

	write := func(tx *store.Txn) error { zombie.Intents.Delete(tx, "a"); return nil }
	tx := new(store.Txn)
	must(t, write(tx))
	if err := zombie.Publish(t.Context(), term, tx); !errors.Is(err, store.ErrDeposed) {
		t.Errorf("a deposed leader's report: %v", err)
	}
	r.stop()
	hearing, err := state.Open(t.Context(), etcd.Client, 1)
	must(t, err)
	must(t, hearing.Load(t.Context()))
	if err := hearing.Update(t.Context(), term, write); !errors.Is(err, store.ErrDeposed) {
		t.Errorf("a deposed leader's change, even of the latest state: %v", err)
	}

	// With its successor dead too, the epoch on the agent's disk is all that stands in its way.
	n.stop()
	n.start()
	_, err = n.api().Set(t.Context(), &gnmi.SetRequest{
		Delete: []*gnmi.Path{{Elem: gnmitree.At(agentapi.RPAsPath).Keyed("name", "x")}}, Extension: gnmitree.Master{Role: zombie.Owner(), Epoch: term.Epoch}.Extension(),
	})
	wantError(t, err, "has taken this switch")
	if got := n.agent.RPAs(); len(got) != 1 || got[0].Revision != revision {
		t.Errorf("the zombie got through: %+v", got)
	}
}

func TestShardsDivideTheSwitchesAndShareARollout(t *testing.T) {
	t.Parallel()
	first := startController(t, fleet.Config{Shards: 2, EtcdListen: anyPort})
	second := startController(t, fleet.Config{Shard: 1, Shards: 2, Etcd: []string{first.Etcd}})
	nodes := second.fleetOf("a", "b", "c", "d")
	second.expect(second.start(planFor("p", "10.1.0.0/16", "a, b", "c, d")), "done")
	ofShard := map[int][]string{}
	for name, n := range nodes {
		shard := first.device(name).Current.Shard
		ofShard[shard] = append(ofShard[shard], name)
		if n.rpas() != "p" || strings.Contains([]*rig{second, first}[shard].log.String(), "switch="+name) {
			t.Errorf("%s has %q, or the other shard's controller talks to it", name, n.rpas())
		}
	}
	if len(ofShard) != 2 {
		t.Fatalf("the shards are %v", ofShard)
	}
	second.stop()
	first.awaitState(fleetapi.Unknown, ofShard[1]...)
	first.awaitState(fleetapi.InStep, ofShard[0]...)

	odd, err := fleet.New(t.Context(), fleet.Config{API: anyPort, Shards: 3, Etcd: []string{first.Etcd}})
	must(t, err)
	wantError(t, odd.Run(t.Context()), "has 2 shards, and this one 3")
}

func TestANewerStoreIsRefusedAndKept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	etcd, err := embedded.Start(t.Context(), dir)
	must(t, err)
	_, err = store.Open(t.Context(), etcd.Client, state.Prefix, 2)
	must(t, err)
	_, err = fleet.New(t.Context(), fleet.Config{API: anyPort, DataDir: dir})
	wantError(t, err, "in use by another controller")
	etcd.Close()
	for range 2 {
		_, err = fleet.New(t.Context(), fleet.Config{API: anyPort, DataDir: dir})
		wantError(t, err, "format version 2, and this program reads 1")
	}
}
