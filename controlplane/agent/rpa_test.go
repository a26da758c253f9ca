package agent_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

const (
	equalize = `{name: equalize, path-selection: [{name: up, destination: {prefixes: [100.0.0.0/23 le 24]},
  path-sets: [{signatures: [{origin-as: 9, peers: {names: [up*]}}], min-next-hops: 2}]}]}`
	keepWarm = `{name: warm, path-selection: [{name: two, destination: {prefixes: [100.0.2.0/23 le 24]},
  native-minimum: {next-hops: 2, on-violation: keep-fib-warm}}]}`
	onlyUp1 = `{name: weights, route-attribute: [{name: w, destination: {prefixes: [100.0.0.0/24]},
  weights: [{signatures: [{peers: {names: [up1]}}], weight: 1}], unmatched: unused, expires-after: 1h}]}`
)

func (r *rig) document(text string) rpa.Document {
	r.Helper()
	d, _, err := rpa.Parse("test", []byte(text))
	r.check(err)
	return d
}

func (r *rig) applyRPA(text string, options agent.RPAOptions) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return c.ApplyRPA(ctx, r.document(text), options) })
}

func (r *rig) explain(i int) string {
	r.Helper()
	return r.show(func(c console.Console, ctx context.Context) error { return c.ExplainPrefix(ctx, prefix(i)) })
}

func (r *rig) awaitPorts(i int, want string) {
	r.Helper()
	r.await(fmt.Sprintf("%s to leave by %s", prefix(i), want), func() bool { return r.ports(i) == want })
}

func (r *rig) revisions() (text string) {
	r.Helper()
	list, err := r.api.RPAs(r.Context())
	r.check(err)
	for _, stored := range list {
		text += fmt.Sprintf("%s@%d ", stored.Name, stored.Revision)
	}
	return text
}

func (p *peer) awaitPath(i int, want string) {
	p.rig.Helper()
	p.rig.await(fmt.Sprintf("up%d to hold %q for %s", p.n, want, prefix(i)), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.routes[prefix(i)].Path.String() == want
	})
}

func TestAnRPAIsTriedAppliedExplainedAndRemoved(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{}).start()
	r.connect(1).announce(0, prefixes(0, 3), 9).end()
	long, below := r.connect(2).announce(0, prefixes(0, 3), 8, 9).end(), r.connect(3).end()
	r.settle(6)
	long.awaitPath(0, "65100 65001 9")
	stop, updates := r.flow(3), r.usage().Updates

	r.contains(r.applyRPA(equalize, agent.RPAOptions{DryRun: true}),
		"100.0.0.0/24 100.0.1.0/24 before: via 10.0.1.2 x1; advertises the path from up1",
		"after: via 10.0.1.2 x1, 10.0.2.2 x1; at least 2 next hops; advertises the path from up2", "would change: 2.")
	if r.settle(6); r.usage().Updates != updates || r.revisions() != "" {
		t.Errorf("the dry run made %d writes and left %q", r.usage().Updates-updates, r.revisions())
	}

	r.contains(r.applyRPA(equalize, agent.RPAOptions{}), "RPA equalize is in force, at revision 1.")
	r.awaitPorts(0, "[1 2]")
	r.awaitPorts(2, "[1]")
	below.awaitPath(0, "65100 65002 8 9")
	long.awaitPath(0, "")
	r.contains(r.explain(0), "RPA equalize/up (path-selection): path set 1 is chosen, with 2 next hops",
		"used (selection, rule rpa equalize/up, path set 1)", "up2: nothing (export, rule split-horizon)", "AS path 65100 65002 8 9")
	r.contains(r.show(console.Console.ShowRPAs), "equalize 1 up path-selection 2 in force")

	_, err := r.agent.RemoveRPA("equalize", agent.RPAOptions{})
	r.check(err)
	r.awaitPorts(0, "[1]")
	long.awaitPath(0, "65100 65001 9")
	stop()
	_, metrics := r.fetch("/metrics")
	r.contains(metrics, `peer_flaps_total{peer="up1"} 0 `, `peer_flaps_total{peer="up2"} 0 `, `peer_flaps_total{peer="up3"} 0 `)
}

// A weight of 1 in 1,001 would be dropped from a group of 4, but for the minimum.
func TestAMinimumOfNextHopsReachesTheBudget(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 64, group-size: 4")
	r.start().connect(1).announce(1000, prefixes(0, 1), 9).end()
	r.connect(2).announce(1, prefixes(0, 1), 9).end()
	r.settle(2)
	r.awaitPorts(0, "[1]")
	r.applyRPA(equalize, agent.RPAOptions{})
	r.awaitPorts(0, "[1 2]")
}

func TestARestartWithRPAsWritesNothing(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	r.spawn()
	r.applyRPA(equalize, agent.RPAOptions{})
	r.applyRPA(keepWarm, agent.RPAOptions{})
	// Prefix 2 has had two paths, and is kept warm. Prefix 3 never has.
	r.connect(1).announce(0, prefixes(0, 4), 9).end()
	second := r.connect(2).announce(0, prefixes(0, 2), 8, 9).announce(0, prefixes(2, 3), 9).end()
	below := r.connect(3).end()
	below.awaitPath(2, "65100 65001 9")
	r.check(second.Withdraw(prefixes(2, 3)...))
	below.awaitPath(2, "")
	r.awaitPhase(agentapi.Running)
	r.settle(6)
	stop, updates := r.flow(3), r.usage().Updates

	r.stop()
	r.start()
	r.connect(1).announce(0, prefixes(0, 4), 9).end()
	r.connect(2).announce(0, prefixes(0, 2), 8, 9).end()
	below = r.connect(3).end()
	r.awaitPhase(agentapi.Running)
	r.settle(6)
	below.awaitPath(1, "65100 65002 8 9")
	stop()
	got := fmt.Sprintf("%s%d writes %s %s %s %v", r.revisions(), r.usage().Updates-updates, r.ports(0), r.ports(2), r.ports(3), below.heard())
	if want := "equalize@1 warm@2 0 writes [1 2] [1] [0] [100.0.0.0/24 100.0.1.0/24]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	r.contains(r.explain(2), "the FIB is kept warm", "up3: nothing (selection, rule rpa warm/two)")
	r.contains(r.explain(3), "it was never advertised")
	_, metrics := r.fetch("/metrics")
	r.contains(metrics, `headgate_rpa_violating_prefixes{rpa="warm"} 2 `, `headgate_rpa_statements{kind="path-selection",rpa="warm"} 1 `,
		`headgate_rpa_prefixes{kind="path-selection",rpa="equalize"} 2 `)
}

func TestAnExpiryHoldsAcrossARestart(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	run := func() time.Time {
		r.connect(1).announce(0, prefixes(0, 1)).end()
		r.connect(2).announce(0, prefixes(0, 1)).end()
		r.awaitPhase(agentapi.Running)
		r.settle(2)
		return r.agent.RPAs()[0].Statements[0].Expires
	}
	r.start().applyRPA(onlyUp1, agent.RPAOptions{})
	expires := run()
	r.stop()
	if r.start(); !run().Equal(expires) || r.ports(0) != "[1]" {
		t.Errorf("after a restart, ports %s are used by %+v", r.ports(0), r.agent.RPAs())
	}

	// The next agent finds it about to expire, or expired if it is slow to start.
	r.applyRPA(strings.Replace(onlyUp1, "1h", "500ms", 1), agent.RPAOptions{})
	r.stop()
	r.start()
	run()
	r.awaitPorts(0, "[1 2]")
	r.contains(r.show(console.Console.ShowRPAs), "expired at", "has passed")
}

func TestFilteredRoutesAreCounted(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	r.applyRPA(`{name: edge, route-filter: [{name: f, peers: {names: [up*]}, in: {allow: [100.0.0.0/23 le 24]}, out: {allow: [100.0.1.0/24]}},
  {name: trial, peers: {asns: [65001]}, in: {allow: []}, log-only: true}]}`, agent.RPAOptions{})
	below := r.connect(2).end()
	r.connect(1).announce(0, prefixes(0, 5)).end()
	r.settle(5)
	below.awaitPath(1, "65100 65001")
	r.await("the route to be withheld", func() bool { return r.agent.RPAs()[0].Statements[0].Out.Count == 1 })
	if got := fmt.Sprint(below.heard(), r.ports(0), r.ports(2)); got != "[100.0.1.0/24][1][0]" {
		t.Error(got)
	}
	_, metrics := r.fetch("/metrics")
	r.contains(metrics, `headgate_rpa_filtered_routes_total{direction="in",mode="enforce",rpa="edge",statement="f"} 3 `,
		`{direction="in",mode="log-only",rpa="edge",statement="trial"} 5 `)
}

func TestAStockClientSetsRPAsAllOrNothing(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	at := func(name, member string, value string) *gnmi.Update {
		return &gnmi.Update{
			Path: &gnmi.Path{Elem: gnmitree.At("rpas/rpa").Keyed("name", name).Child(member)},
			Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(value)}},
		}
	}
	const asJSON = `{"name":"json","route-filter":[{"name":"f","peers":{"asns":[65001]},"in":{"allow":["::/0"]}}]}`
	first, clash := at("equalize", "document", strconv.Quote(equalize)), at("clash", "document", strconv.Quote(strings.Replace(equalize, "equalize", "clash", 1)))
	for _, c := range []struct {
		updates     []*gnmi.Update
		code        codes.Code
		says, after string
	}{
		{[]*gnmi.Update{first, clash}, codes.FailedPrecondition, "clash/up and equalize/up overlap", ""},
		{[]*gnmi.Update{first, at("json", "document", `{"name":"json","filter":1}`)}, codes.InvalidArgument, `unknown key "filter"`, ""},
		{[]*gnmi.Update{at("other", "document", asJSON)}, codes.InvalidArgument, `is named "json"`, ""},
		{[]*gnmi.Update{first, at("equalize", "revision", "1")}, codes.InvalidArgument, "can be set", ""},
		{[]*gnmi.Update{first, {Path: &gnmi.Path{Elem: gnmitree.At("budget/groups")}, Val: at("", "", "9").GetVal()}}, codes.InvalidArgument, "nothing else", ""},
		{[]*gnmi.Update{first, at("json", "document", asJSON), at("json", "if_revision", "0")}, codes.OK, "", "equalize@1 json@1 "},
		{[]*gnmi.Update{first, at("equalize", "if_revision", "0")}, codes.Aborted, "but is at 1", "equalize@1 json@1 "},
		{[]*gnmi.Update{first, at("json", "document", strings.Replace(asJSON, "65001", "65002", 1))}, codes.OK, "", "equalize@1 json@2 "},
	} {
		_, err := r.api.Set(t.Context(), &gnmi.SetRequest{Update: c.updates})
		if status.Code(err) != c.code || !strings.Contains(fmt.Sprint(err), c.says) || r.revisions() != c.after {
			t.Errorf("%v gives %v, and leaves %q", c.updates, err, r.revisions())
		}
	}
	// A revision never comes twice, so a stale one cannot pass for a new document's.
	r.check(gnmitree.Delete(t.Context(), r.api, gnmitree.At("rpas/rpa").Keyed("name", "json")))
	r.stop()
	r.contains(r.start().applyRPA(asJSON, agent.RPAOptions{}), "at revision 4.")
}

func TestAnRPAThatCannotBeStoredIsRefused(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	r.check(os.Mkdir(filepath.Join(filepath.Dir(r.path), "state", "rpas.json.new"), 0o700))
	if _, err := r.agent.ApplyRPA(r.document(equalize), agent.RPAOptions{}); err == nil || r.revisions() != "" {
		t.Errorf("%v, and %q is in force", err, r.revisions())
	}
}

func TestABadRPAFileStopsTheAgentAndIsKept(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	r.applyRPA(equalize, agent.RPAOptions{})
	r.stop()
	path := filepath.Join(filepath.Dir(r.path), "state", "rpas.json")
	good, err := os.ReadFile(path)
	r.check(err)
	config, err := agent.LoadConfig(r.path)
	r.check(err)
	for bad, says := range map[string]string{
		"":                         "it is cut off",
		string(good[:len(good)/2]): "it is cut off",
		strings.Replace(string(good), `"version": 1`, `"version": 2`, 1): "format version 2",
		strings.Replace(string(good), "min-next-hops", "future-key", 1):  "future-key",
		strings.Replace(string(good), `"name": "up"`, `"name": ""`, 1):   "needs a name",
	} {
		r.check(os.WriteFile(path, []byte(bad), 0o600))
		_, err := agent.New(config, agent.Options{})
		r.contains(fmt.Sprint(err), path, says)
		if after, _ := os.ReadFile(path); string(after) != bad {
			t.Errorf("the file became %s", after)
		}
	}
}

func TestASwitchTakesOnlySoManyRPAs(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	request := new(gnmi.SetRequest)
	for i := range 4097 {
		at := gnmitree.At(agentapi.RPAsPath).Keyed("name", fmt.Sprint("r", i)).Child(agentapi.DocumentMember)
		request.Update = append(request.Update, gnmitree.Put(at, fmt.Appendf(nil, `{"name":"r%d","route-filter":[{"name":"s","peers":{"asns":[%d]},"in":{"allow":["::/0"]}}]}`, i, i+1)))
	}
	_, err := r.api.Set(t.Context(), request)
	r.contains(fmt.Sprint(err), "4097 RPAs", "may have 4096")
	if left := r.revisions(); left != "" {
		t.Errorf("it has %.80s", left)
	}
}
