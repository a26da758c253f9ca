package agent

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

// someSets has one of each kind.
var someSets = [][2]string{
	{"budget", `{"groups":8,"members":640,"tolerance":0.1}`},
	{"budget/group_size", `8`},
	{"drained", `true`},
	{"state", `"warm"`},
	{"ports/port[id=1]/enabled", `false`},
	{"staged-policy", `"{format: 1, others: {import: p}, policies: [{name: p, terms: [{match: {as-path: _1_}, set: {med: 1}}]}]}"`},
	{"rpas/rpa[name=w]/document", `{"name":"w","route-attribute":[{"name":"s","destination":{"prefixes":["10.0.0.0/8 le 24"],"communities":["1:2"]},` +
		`"weights":[{"signatures":[{"as-path":"^1_","min-link-bandwidth":"10G"}],"weight":2}],"advertise-bandwidth":"400G","expires":"2100-01-01T00:00:00Z"}]}`},
	{"rpas/rpa[name=m]/document", `{"name":"m","path-selection":[{"name":"s","destination":{"prefixes":["::/0"]},"native-minimum":{"percent":"75%","of":{"names":["up*"]}}}]}`},
	{"slices/program[name=red]", `{"format":1,"labels":[{"label":1001,"start":[{"port":1,"weight":2}],"transit":[1]},{"label":1000,"end":true}]}`},
	{"egress/program", `{"lease_ns":1000000000,"routes":[{"dscp":8,"via":[{"address":"10.0.1.2","label":20}],"prefixes":["10.0.0.0/8"]}],"exits":[{"label":21,"via":[{"address":"10.0.1.2"}]}]}`},
}

// idle returns a function that makes an agent which is never run, and that agent's state-dir.
func idle(tb testing.TB) (open func() (*Agent, error), state string) {
	dir := tb.TempDir()
	fabric := "{first-label: 1000, quota: {groups: 4, members: 8}, blocks: [{name: a}, {name: b, prefixes: [100.0.0.0/24]}], slices: [{name: red}]}"
	if err := os.WriteFile(filepath.Join(dir, "fabric.yaml"), []byte(fabric), 0o600); err != nil {
		tb.Fatal(err)
	}
	config, err := ParseConfig(filepath.Join(dir, "agent.yaml"), []byte(`{name: a, asn: 1, router-id: 10.255.0.1, state-dir: state, listen: {bgp: off, api: off, http: off},
ports: [{id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24]}], neighbors: [{address: 10.0.1.2, mac: "02:00:00:00:02:01"}],
peers: [{name: up1, address: 127.0.1.1, asn: 2, passive: true}], slicing: {fabric: fabric.yaml, links: [{port: 1, block: b, gbps: 100}]}}`))
	if err != nil {
		tb.Fatal(err)
	}
	state = filepath.Join(dir, "state")
	return func() (*Agent, error) { return New(config, Options{}) }, state
}

var keyedElement = regexp.MustCompile(`^(.*)\[(.*)=(.*)\]$`)

func setOn(tb testing.TB, a *Agent, path, value string) error {
	at := gnmitree.At(path)
	for _, e := range at {
		if parts := keyedElement.FindStringSubmatch(e.GetName()); parts != nil {
			e.Name, e.Key = parts[1], map[string]string{parts[2]: parts[3]}
		}
	}
	request := &gnmi.SetRequest{Update: []*gnmi.Update{gnmitree.Put(at, []byte(value))}, Extension: gnmitree.Master{Role: "r", Epoch: 1}.Extension()}
	if value == "" {
		request.Update, request.Delete = nil, []*gnmi.Path{{Elem: at}}
	}
	_, err := a.tree().Set(tb.Context(), request)
	return err
}

// lasting spells what must outlive a restart. The whole tree must be readable.
func lasting(tb testing.TB, a *Agent) (text string) {
	answer, err := a.tree().Get(tb.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{{}}})
	if err != nil {
		tb.Fatal(err)
	}
	for _, u := range answer.GetNotification()[0].GetUpdate() {
		for _, start := range []string{"/budget", "/drained", "/state", "/staged-policy", "/ports", "/slices/program"} {
			if strings.HasPrefix(gnmitree.Path(u.GetPath().GetElem()).String(), start) {
				text += string(u.GetVal().GetJsonVal()) + "\n"
			}
		}
	}
	stored := map[string]agentapi.StoredRPA{}
	for _, r := range a.RPAs() {
		stored[r.Name] = r.StoredRPA
	}
	rpas, err := json.Marshal(stored)
	if err != nil {
		tb.Fatal(err)
	}
	return text + strings.ReplaceAll(string(rpas), "null", "{}")
}

func mustOpen(tb testing.TB, open func() (*Agent, error)) *Agent {
	a, err := open()
	if err != nil {
		tb.Fatal(err)
	}
	return a
}

// FuzzSet wants a refused Set to change nothing, and a restart to bring back one that was taken.
func FuzzSet(f *testing.F) {
	for _, s := range someSets {
		f.Add(s[0], s[1])
	}
	open, state := idle(f)
	f.Fuzz(func(t *testing.T, path, value string) {
		defer os.RemoveAll(state)
		a := mustOpen(t, open)
		before := lasting(t, a)
		err := setOn(t, a, path, value)
		after := lasting(t, a)
		a.release()
		if code := status.Code(err); code == codes.Unknown || code == codes.Internal || err != nil && after != before {
			t.Fatalf("refused with %v, and went from\n%s\nto\n%s", err, before, after)
		}
		a = mustOpen(t, open)
		defer a.release()
		if restarted := lasting(t, a); restarted != after {
			t.Errorf("a restart turned\n%s\ninto\n%s", after, restarted)
		}
	})
}

// FuzzStateFile wants an agent to start and work, or to name the file and leave it as it is.
func FuzzStateFile(f *testing.F) {
	open, state := idle(f)
	a := mustOpen(f, open)
	for _, s := range someSets {
		if err := setOn(f, a, s[0], s[1]); err != nil {
			f.Fatal(err)
		}
	}
	a.release()
	names := []string{"changes.json", "rpas.json", "epochs.json", "slice-red.json"}
	for i, name := range names {
		text, err := os.ReadFile(filepath.Join(state, name))
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(i), text)
		f.Add(uint8(i), text[:len(text)/2])
	}
	f.Fuzz(func(t *testing.T, which uint8, text []byte) {
		path := filepath.Join(state, names[int(which)%len(names)])
		for _, err := range []error{os.RemoveAll(state), os.Mkdir(state, 0o700), os.WriteFile(path, text, 0o600)} {
			if err != nil {
				t.Fatal(err)
			}
		}
		a, err := open()
		if err == nil {
			defer a.release()
			lasting(t, a)
		} else if left, _ := os.ReadFile(path); !strings.Contains(err.Error(), path) || !slices.Equal(left, text) {
			t.Errorf("it says %q, and leaves %q", err, left)
		}
	})
}
