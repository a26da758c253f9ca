package fleet_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/client"
	stock "github.com/openconfig/gnmi/client/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/gnmitree"
)

// This is the client inside gnmi_cli, with requests as they would be typed there.
func TestAStockGNMIClient(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes := r.fleetOf("a", "b")
	impl, err := stock.New(t.Context(), client.Destination{Addrs: []string{r.API}, Timeout: time.Minute})
	must(t, err)
	defer impl.Close()
	c, _ := impl.(*stock.Client)

	updates, streaming := new(transcript), new(client.BaseClient)
	query := client.Query{
		Addrs: []string{r.API}, Type: client.Stream, Queries: []client.Path{{"devices", "device[name=*]", "current", "agent", "drained"}},
		NotificationHandler: func(n client.Notification) error {
			if u, ok := n.(client.Update); ok {
				fmt.Fprintln(updates, strings.Join(u.Path, "/"), u.Val)
			}
			return nil
		},
	}
	testbed.Background(t, func(ctx context.Context) error {
		defer streaming.Close()
		if err := streaming.Subscribe(ctx, query, stock.Type); ctx.Err() == nil {
			return err
		}
		return nil
	})
	await(t, "the first values", func() bool { return strings.Count(updates.String(), "false") == 2 })

	var set gnmi.SetRequest
	must(t, prototext.Unmarshal(fmt.Appendf(nil, `
		prefix {elem {name: "devices"} elem {name: "device" key {key: "name" value: "b"}} elem {name: "intended"}}
		update {path {elem {name: "drained"}} val {bool_val: true}}
		replace {path {elem {name: "rpas"} elem {name: "x"}} val {string_val: %q}}`, rpaText("x", "10.1.0.0/16", "")), &set))
	_, err = c.Set(t.Context(), &set)
	must(t, err)
	nodes["b"].awaitRPAs("x")
	await(t, "the change to be streamed", func() bool {
		return strings.Contains(updates.String(), "device/b/current/agent/drained {Deprecated TypedValue_JsonVal true}")
	})

	var get gnmi.GetRequest
	must(t, prototext.Unmarshal([]byte(`path {elem {name: "devices"} elem {name: "..."} elem {name: "intended"} elem {name: "drained"}}`), &get))
	answer, err := c.Get(t.Context(), &get)
	must(t, err)
	var got string
	for _, u := range answer.GetNotification()[0].GetUpdate() {
		got += fmt.Sprintf("%s=%s ", gnmitree.Path(u.GetPath().GetElem()), u.GetVal().GetJsonVal())
	}
	if want := "/devices/device[name=a]/intended/drained=false /devices/device[name=b]/intended/drained=true "; got != want {
		t.Errorf("Get gave %s", got)
	}
}

func TestBadSetsChangeNothing(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	r.fleetOf("a")
	good := gnmitree.Put(fleetapi.IntentPath("a", "drained"), []byte("true"))
	for words, bad := range map[string]*gnmi.Update{
		"a new one needs an address": gnmitree.Put(fleetapi.IntentPath("typo", "drained"), []byte("true")),
		"name one switch":            gnmitree.Put(fleetapi.IntentPath("*", "drained"), []byte("true")),
		"no control character":       gnmitree.Put(fleetapi.IntentPath("x\x1b", "address"), []byte(`"127.0.0.1:1"`)),
		"must be a host and port":    gnmitree.Put(fleetapi.IntentPath("a", "address"), []byte(`"me:secret@127.0.0.1:1"`)),
		"unknown field":              gnmitree.Put(fleetapi.IntentPath("a"), []byte(`{"draind": true}`)),
		"is named":                   gnmitree.Put(fleetapi.IntentPath("a", "rpas", "y"), fmt.Appendf(nil, "%q", rpaText("x", "10.0.0.0/8", ""))),
		"only what is under":         gnmitree.Put(gnmitree.At(fleetapi.DevicesPath).Keyed("name", "a").Child("current"), []byte("{}")),
		"larger than max":            gnmitree.Put(fleetapi.IntentPath("a", "role"), fmt.Appendf(nil, "%q", strings.Repeat("x", 5<<20))),
	} {
		_, err := r.Set(t.Context(), &gnmi.SetRequest{Update: []*gnmi.Update{good, bad}})
		if wantError(t, err, words); r.device("a").Intended.Drained {
			t.Fatalf("half of a refused Set was stored (%s)", words)
		}
	}
	own := t.TempDir() + "/own.clab.yml"
	must(t, os.WriteFile(own, []byte("name: x\ntopology: {nodes: {a: {}, b: {}}, links: [{endpoints: ['a:e1', 'b:e1']}]}"), 0o600))
	request := fleetapi.Request{Plan: fmt.Sprintf("topology: {containerlab: {file: %q}}\nsteps: [drain: a]", own), NoRehearsal: true}
	_, err := r.Start(t.Context(), request)
	wantError(t, err, "whose text must come with the request")
	text, err := os.ReadFile(own)
	must(t, err)
	request.Files = map[string]string{own: string(text)}
	r.expect(r.start(request), "done")
}

func TestRolesComeFromTheCertificate(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	own := ca.files("controller:c1")
	r, n := startController(t, secured(t, fleet.Config{EtcdListen: anyPort}, own)), newNode(t, "a")
	const password = "the-md5-secret"
	n.keys += apiTLS(ca.files("agent:a")) + "peers: [{name: p, address: 127.0.0.1, asn: 65002, passive: true, disabled: true, password: " + password + "}]\n"
	r.add(n.start())
	r.awaitState(fleetapi.InStep, "a")

	for identity, want := range map[string]codes.Code{"operator:noc": codes.OK, "reader:grafana": codes.PermissionDenied, "slice:red": codes.PermissionDenied, "agent:b": codes.PermissionDenied} {
		security := ca.client(identity)
		o := connect(t, security, r.API)
		if err := o.putRPA("a", "x", "10.1.0.0/16", identity); status.Code(err) != want || o.device("a").Name != "a" {
			t.Errorf("%s at the controller: %v", identity, err)
		}
		direct, err := agentapi.Dial(t.Context(), n.address, security)
		must(t, err)
		_, err = direct.Set(t.Context(), &gnmi.SetRequest{Extension: gnmitree.Master{Role: "other", Epoch: 1}.Extension()})
		if err := gnmitree.Update(t.Context(), direct, gnmitree.At(agentapi.DrainedPath), false); status.Code(err) != want {
			t.Errorf("%s at the agent: %v", identity, err)
		}
		if direct.Close(); status.Code(err) != want {
			t.Errorf("%s claiming an epoch: %v", identity, err)
		}
	}
	n.awaitRPAs("x=operator:noc")
	stranger := newAuthority(t).client("operator:noc")
	stranger.RootCAs = ca.client("reader:roots").RootCAs
	_, err := fleetapi.Dial(t.Context(), []string{r.API}, stranger)
	wantError(t, err, "no controller answers")

	for identity, admitted := range map[string]bool{"controller:c2": true, "operator:etcd": false} {
		etcd, err := store.Dial([]string{r.Etcd}, ca.client(identity))
		must(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), map[bool]time.Duration{true: time.Minute, false: time.Second}[admitted])
		if _, err := etcd.Get(ctx, "any"); (err == nil) != admitted {
			t.Errorf("%s at etcd: %v", identity, err)
		}
		cancel()
		etcd.Close()
	}

	browser := ca.client("reader:browser")
	page := fetch(t, &http.Client{Transport: &http.Transport{TLSClientConfig: browser}}, "https://"+r.HTTP+"/")
	wantWords(t, page, "operator:noc", "add RPA x")
	anonymous := browser.Clone()
	anonymous.Certificates = nil
	if response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: anonymous}}).Get("https://" + r.HTTP); err == nil {
		response.Body.Close()
		t.Error("the page is served with no certificate")
	}

	all := r.log.String() + page
	must(t, gnmitree.Each(t.Context(), r, nil, func(value json.RawMessage) error { all += string(value); return nil }))
	key, err := os.ReadFile(own.Key)
	must(t, err)
	if wantWords(t, all, `"peer":"p"`); strings.Contains(all, password) || strings.Contains(all, strings.Split(string(key), "\n")[1]) {
		t.Error("a secret is in the log, the page or the tree")
	}
}

// Check opens nothing, so no address here is listened on.
func TestNothingListensBeyondLoopbackUnlessSecured(t *testing.T) {
	t.Parallel()
	files := newAuthority(t).files("controller:c1")
	for _, c := range []fleet.Config{{API: ":9350"}, {API: anyPort, HTTP: "0.0.0.0:9351"}, {API: anyPort, EtcdListen: "[::]:2379"}, {API: "192.0.2.1:9350"}} {
		c.DataDir = "unused"
		oneWay := secured(t, c, files)
		oneWay.ServerTLS.ClientAuth = 0
		if !errors.Is(c.Check(), access.ErrExposed) || !errors.Is(oneWay.Check(), access.ErrExposed) {
			t.Errorf("%+v is allowed", c)
		}
		must(t, secured(t, c, files).Check())
		c.Insecure = true
		must(t, c.Check())
	}
}

func TestThePageOnlyReadsAndKeepsTextAsText(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	r.fleetOf(`<i>"x&`)
	for _, path := range []string{"/", "/?colour=tables", "/switch?name=%3Ci%3E%22x%26&explain=%3Ci%3E"} {
		if page := r.page(path); strings.Contains(page, "<i>") || !strings.Contains(page, "&lt;i&gt;&#34;x&amp;") {
			t.Errorf("%s:\n%s", path, page)
		}
	}
	for want, change := range map[int]func(*http.Request){
		http.StatusMethodNotAllowed:   func(r *http.Request) { r.Method = http.MethodPost },
		http.StatusMisdirectedRequest: func(r *http.Request) { r.Host = "rebound.example" },
	} {
		request, err := http.NewRequest(http.MethodGet, "http://"+r.HTTP, nil)
		must(t, err)
		request.Close = true
		change(request)
		response, err := http.DefaultClient.Do(request)
		must(t, err)
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("the status is %d, want %d", response.StatusCode, want)
		}
	}
}

func TestAnAgentsMetricsBeyondLoopbackNeedACertificate(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t)
	// Spelt so, the name is not taken on trust, though it leads to loopback.
	text := "asn: 65001\nrouter-id: 10.255.0.1\nlisten: {bgp: off, api: off, http: 'LOCALHOST:0'}\ntarget: {address: '" + newNode(t, "a").target + "'}\n"
	config, err := agent.ParseConfig("agent.yaml", []byte(text))
	must(t, err)
	_, err = agent.New(config, agent.Options{})
	wantError(t, err, "listen.http: LOCALHOST:0 is beyond loopback")
	config, err = agent.ParseConfig("agent.yaml", []byte(text+apiTLS(ca.files("agent:a"))))
	must(t, err)
	a, err := agent.New(config, agent.Options{})
	must(t, err)
	testbed.Background(t, a.Run)
	scraper := &http.Client{Transport: &http.Transport{TLSClientConfig: ca.client("reader:prometheus")}}
	wantWords(t, fetch(t, scraper, "https://"+a.Addresses().HTTP+"/metrics"), "headgate_settled")
}
