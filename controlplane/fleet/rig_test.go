package fleet_test

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/labca"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/rpa"
)

const anyPort = "127.0.0.1:0"

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(tb testing.TB, err error, words string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		tb.Fatalf("the error is %v, want one with %q", err, words)
	}
}

func wantWords(tb testing.TB, text string, words ...string) {
	tb.Helper()
	for _, w := range words {
		if !strings.Contains(text, w) {
			tb.Errorf("%q is not in:\n%s", w, text)
		}
	}
}

func await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// transcript is a log that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *transcript) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// node is a real agent on an embedded switch, with no sessions. It keeps its address across restarts.
type node struct {
	tb                       testing.TB
	name, address, dir, keys string
	target                   string
	options                  agent.Options
	agent                    *agent.Agent
	stop                     func()
}

func newNode(tb testing.TB, name string) *node {
	return &node{tb: tb, name: name, address: testbed.LastingAddress(tb), dir: tb.TempDir(), keys: "state-dir: state\n", target: testbed.StartEmbedded(tb, softswitch.Config{}).Address()}
}

func (n *node) start() *node {
	n.tb.Helper()
	config, err := agent.ParseConfig(filepath.Join(n.dir, "agent.yaml"), fmt.Appendf(nil,
		"name: %q\nasn: 65001\nrouter-id: 10.255.0.1\nlisten: {bgp: off, http: off, api: %q}\ntarget: {address: %q}\n%s", n.name, n.address, n.target, n.keys))
	must(n.tb, err)
	n.agent, err = agent.New(config, n.options)
	must(n.tb, err)
	n.address, n.stop = n.agent.Addresses().API, testbed.Background(n.tb, n.agent.Run)
	return n
}

func (n *node) api() *agentapi.Client {
	n.tb.Helper()
	client, err := agentapi.Dial(n.tb.Context(), n.address, nil)
	must(n.tb, err)
	n.tb.Cleanup(func() { client.Close() })
	return client
}

// rpas names those in force, each with its description if it has one.
func (n *node) rpas() string {
	var names []string
	for _, r := range n.agent.RPAs() {
		names = append(names, strings.TrimSuffix(r.Name+"="+r.Document.Description, "="))
	}
	return strings.Join(names, " ")
}

// rpaText governs a prefix.
func rpaText(name, prefix, description string) string {
	return fmt.Sprintf("{name: %s, description: %q, path-selection: [{name: s, destination: {prefixes: [%s]}, native-minimum: {next-hops: 2}}]}", name, description, prefix)
}

func document(tb testing.TB, text string) rpa.Document {
	d, _, err := rpa.Parse("test", []byte(text))
	must(tb, err)
	return d
}

// operator is a client of some controllers.
type operator struct {
	tb testing.TB
	*fleetapi.Client
}

func connect(tb testing.TB, security *tls.Config, addresses ...string) operator {
	tb.Helper()
	client, err := fleetapi.Dial(tb.Context(), addresses, security)
	must(tb, err)
	tb.Cleanup(client.Close)
	return operator{tb, client}
}

// rig is a controller in this process, with an operator.
type rig struct {
	operator
	fleet.Addresses
	log  *transcript
	stop func()
}

func startController(tb testing.TB, config fleet.Config) *rig {
	tb.Helper()
	r := &rig{log: new(transcript)}
	config.API, config.HTTP, config.Logger = anyPort, anyPort, r.log.logger()
	if config.Etcd == nil {
		config.DataDir = cmp.Or(config.DataDir, tb.TempDir())
	}
	c, err := fleet.New(tb.Context(), config)
	must(tb, err)
	r.Addresses, r.stop = c.Addresses(), testbed.Background(tb, c.Run)
	r.operator = connect(tb, config.AgentTLS, r.API)
	return r
}

// fleetOf starts agents, and returns once they are in the fleet and in step.
func (o operator) fleetOf(names ...string) map[string]*node {
	o.tb.Helper()
	nodes := map[string]*node{}
	for _, name := range names {
		nodes[name] = newNode(o.tb, name).start()
		o.add(nodes[name])
	}
	o.awaitReady(names...)
	return nodes
}

// awaitReady also waits for the pipeline to be set, which on a busy machine outlasts a short timeout of a rollout.
func (o operator) awaitReady(names ...string) {
	o.tb.Helper()
	for _, name := range names {
		await(o.tb, name+" to be in step and in control", func() bool {
			now := o.device(name).Current
			return now.State == fleetapi.InStep && now.Agent.InControl && now.Agent.Settled
		})
	}
}

func (o operator) add(n *node) {
	o.tb.Helper()
	must(o.tb, o.Add(o.tb.Context(), []fleetapi.Placement{{Name: n.name, Address: n.address}}))
}

func (o operator) device(name string) fleetapi.Device {
	d, _ := gnmitree.One[fleetapi.Device](o.tb.Context(), o, gnmitree.At(fleetapi.DevicesPath).Keyed("name", name))
	return d
}

func (o operator) awaitState(state fleetapi.State, names ...string) {
	o.tb.Helper()
	for _, name := range names {
		await(o.tb, name+" to be "+string(state), func() bool { return o.device(name).Current.State == state })
	}
}

func (o operator) putRPA(device, name, prefix, description string) error {
	return gnmitree.Update(o.tb.Context(), o, fleetapi.IntentPath(device, "rpas", name), rpaText(name, prefix, description))
}

func (o operator) flag(device, member string, value bool) {
	o.tb.Helper()
	must(o.tb, gnmitree.Update(o.tb.Context(), o, fleetapi.IntentPath(device, member), value))
}

// planFor applies an RPA to the switches of each wave in turn. Its topology has a, b, c, d and e, with no links.
func planFor(name, prefix string, waves ...string) fleetapi.Request {
	text := "name: " + name + "\ntopology: {nodes: [{name: a}, {name: b}, {name: c}, {name: d}, {name: e}]}\nrpas: [" + rpaText(name, prefix, "") + "]\nsteps:\n"
	for _, wave := range waves {
		if strings.Contains(wave, ":") {
			text += "  - " + wave + "\n"
		} else {
			text += fmt.Sprintf("  - apply-rpa: {name: %s, nodes: [%s]}\n", name, wave)
		}
	}
	return fleetapi.Request{Plan: text, NoRehearsal: true}
}

func (o operator) start(r fleetapi.Request) string {
	o.tb.Helper()
	id, err := o.Start(o.tb.Context(), r)
	must(o.tb, err)
	return id
}

// expect follows a rollout until it ends or pauses, which must be with this status.
func (o operator) expect(id, status string) fleetapi.Rollout {
	o.tb.Helper()
	r, err := o.Follow(o.tb.Context(), id, func(fleetapi.Rollout) {})
	must(o.tb, err)
	if r.Status() != status {
		o.tb.Fatalf("the rollout is %s, want %s: %+v", r.Status(), status, r)
	}
	return r
}

func (o operator) steer(id string, command fleetapi.Command) {
	o.tb.Helper()
	must(o.tb, o.Command(o.tb.Context(), id, command))
}

func (o operator) awaitRollout(id, what string, holds func(fleetapi.Rollout) bool) {
	o.tb.Helper()
	await(o.tb, what, func() bool {
		r, err := gnmitree.One[fleetapi.Rollout](o.tb.Context(), o, fleetapi.RolloutPath(id))
		return err == nil && holds(r)
	})
}

// authority issues certificates.
type authority struct {
	tb testing.TB
	*labca.Authority
}

func newAuthority(tb testing.TB) authority {
	a, err := labca.Open(tb.TempDir())
	must(tb, err)
	return authority{tb, a}
}

func (a authority) files(identity string) tlsfile.Files {
	request, err := labca.ParseRequest(identity)
	must(a.tb, err)
	files, err := a.Issue(request, time.Hour)
	must(a.tb, err)
	return files
}

func (a authority) client(identity string) *tls.Config {
	config, err := a.files(identity).Client()
	must(a.tb, err)
	return config
}

func secured(tb testing.TB, config fleet.Config, files tlsfile.Files) fleet.Config {
	var errs [2]error
	config.ServerTLS, errs[0] = files.Server()
	config.AgentTLS, errs[1] = files.Client()
	must(tb, cmp.Or(errs[:]...))
	return config
}

func apiTLS(files tlsfile.Files) string {
	return fmt.Sprintf("api: {tls: {ca: %q, cert: %q, key: %q}}\n", files.CA, files.Cert, files.Key)
}
