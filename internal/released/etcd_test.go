//go:build linux

package released

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
)

const etcdFile = "etcd.tar.gz"

// The store has these addresses, so the agents must be there.
var agents = map[string]string{"rsw-1": "127.19.0.1:19339", "fsw-1": "127.19.0.2:19339"}

// fleet is the two controllers, which take turns at one folder, and two agents that remember nothing.
type fleet struct {
	*site
	agents map[string]tree
	stops  []func() string
}

func newFleet(t *testing.T) *fleet {
	f := &fleet{site: newSite(t, "etcd", map[string]string{"R1": silentRouter(t, "127.0.0.1"), "R2": silentRouter(t, "127.0.0.2")}), agents: map[string]tree{}}
	for name, address := range agents {
		s := newSite(t, "etcd", map[string]string{
			"NAME": name, "PEER": map[string]string{"rsw-1": "fsw-1", "fsw-1": "rsw-1"}[name],
			"API": address, "TARGET": testbed.StartEmbedded(t, softswitch.Config{}).Address(),
		})
		f.stops = append(f.stops, s.start("agent --config agent.yaml"))
		f.agents[name] = s.dial(address)
	}
	return f
}

// silentRouter returns a port that takes the link-state controller's calls.
func silentRouter(t *testing.T, host string) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return strings.TrimPrefix(listener.Addr().String(), host+":")
}

func (f *fleet) startController() (tree, func() string) {
	stop := f.start("controller --name c1 --data-dir data --listen " + f.values["API"] + " --http " + f.values["HTTP"])
	return f.dial(f.values["API"]), stop
}

func (f *fleet) startLinkState() func() string {
	stop := f.start("linkstate run --config linkstate.yaml --data-dir data --listen " + f.values["HTTP"])
	f.fetch(f.values["HTTP"], "/healthz")
	return stop
}

func (f *fleet) order(line string) { f.run("fleet --controller " + f.values["API"] + " " + line) }

const inStep = `{"/devices/device[name=rsw-1]/current/state": "in-step", "/devices/device[name=fsw-1]/current/state": "in-step"}`

func TestControllersOpenTheirEtcd(t *testing.T) {
	t.Parallel()
	if toFreeze(etcdFile) {
		newFleet(t).freeze()
	}
	f := newFleet(t)
	f.unpack(etcdFile, "data")

	api, stop := f.startController()
	api.shows(inStep)
	f.comesToAnswerAsReleased("fleet", "waiting paused applied revision", func() document {
		answers := api.get("/devices/device/intended", "/rollouts/rollout", "/record/entry", "/te/intended")
		for name, agent := range f.agents {
			answers[name] = agent.get("/rpas/rpa", "/drained", "/state", "/staged-policy")
		}
		return answers
	})
	f.comesToAnswerAsReleased("fleet-metrics", "", func() document { return f.metrics(f.values["HTTP"]) })
	// The rollout that was under way goes on.
	f.order("resume")
	f.agents["fsw-1"].shows(`{"/rpas/rpa[name=before]/name": "before", "/rpas/rpa[name=after]/name": "after"}`)
	// The one that had ended still knows what it found.
	for path, name := range api.get("/rollouts/rollout/name") {
		if name == "first" {
			f.order("rollback " + parsePath(path).GetElem()[1].GetKey()["id"])
		}
	}
	f.agents["rsw-1"].shows(`{"/staged-policy": ""}`)
	if left := f.run("rpa list --json --api " + agents["rsw-1"]); strings.Contains(left, `"p"`) {
		t.Errorf("the rollback left %s", left)
	}
	stop()

	f.startLinkState()
	answers := document{}
	for _, path := range []string{"/topologies/", "/topologies/drain", "/mappings/ipv4", "/mappings/ipv6", "/status"} {
		answers[path] = f.decode(f.fetch(f.values["HTTP"], path))
	}
	f.answersAsReleased("linkstate", "phase in_effect warnings controllers devices last unconfirmed", answers)
	f.comesToAnswerAsReleased("linkstate-metrics", "", func() document { return f.metrics(f.values["HTTP"]) })
}

func (f *fleet) freeze() {
	api, stop := f.startController()
	f.order("add rsw-1 " + agents["rsw-1"] + " --role rsw --tier 1")
	f.order("add fsw-1 " + agents["fsw-1"] + " --role fsw --tier 2")
	api.shows(inStep)
	f.run("policy compile pod.rpl --topology first.yaml -o out")
	f.order("apply first.yaml --no-rehearsal --soak 0s --timeout 20s")
	f.order("state warm fsw-1")
	f.order("drain rsw-1")
	f.order("maintenance rsw-1")
	f.order("te --from rsw-1 --to fsw-1 --prefix 20.9.0.0/16 --expires-after 1h --group-size 32")
	f.order("apply second.yaml --no-rehearsal --soak 0s --timeout 5m")
	stop()

	stop = f.startLinkState()
	for _, change := range [][3]string{
		{http.MethodPost, "/topologies/", `{"name": "drain", "overrides": [{"vertex": "r1", "overload": true}]}`},
		{http.MethodPost, "/topologies/", `{"name": "far", "overrides": [{"a": "r1", "b": "r2", "metric": 100}]}`},
		{http.MethodPut, "/mappings/ipv4", `{"mappings": {"10.0.0.0/8": "drain", "10.2.0.0/16": "far"}}`},
		{http.MethodPut, "/mappings/ipv6", `{"mappings": {"2001:db8::/32": "far"}}`},
	} {
		_, err := f.request(change[0], f.values["HTTP"], change[1], change[2])
		f.check(err)
	}
	stop()
	for _, stop := range f.stops {
		stop()
	}
	f.pack("data", etcdFile)
}
