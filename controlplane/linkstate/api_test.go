package linkstate_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/linkstate"
	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/internal/labca"
	"github.com/headgate/headgate/internal/tlsfile"
)

func mentions(t *testing.T, a answer, words string) {
	t.Helper()
	if !strings.Contains(a.body, words) {
		t.Errorf("the answer lacks %q: %s", words, a.body)
	}
}

func TestDocuments(t *testing.T) {
	c := newRig(t, layout{links: draftLinks}).control(linkstate.Config{})
	const drain = `{"name": "drain", "overrides": [{"vertex": "AS5", "overload": true}]}`
	created := c.do(http.StatusCreated, "POST", "/topologies/", drain)
	tag, url := created.header.Get("ETag"), created.header.Get("Location")
	read := c.do(http.StatusOK, "GET", url, "")
	expect(t, "the tag", read.header.Get("ETag"), tag)
	c.do(http.StatusNotModified, "GET", url, "", "If-None-Match", tag)
	expect(t, "the revision after no change", c.put(url, read.body), decode[status](t, created).Revision)
	c.put("/mappings/ipv6", `{"mappings": {"2001:DB8::/32": "drain", "2001:db8:1::/48": "default"}}`)
	c.put("/mappings/ipv4", `{"mappings": {}}`)
	mentions(t, c.do(http.StatusOK, "GET", "/mappings/ipv6", ""), `"2001:db8::/32": "drain"`)
	mentions(t, c.do(http.StatusOK, "GET", "/topologies/", ""), "2001:db8::/32")

	revision, anyTag := c.status("").Revision, []string{"If-Match", "*"}
	for _, r := range []struct {
		code               int
		method, path, body string
		headers            []string
		words              string
	}{
		{409, "POST", "/topologies/", drain, nil, "already"},
		{409, "DELETE", url, "", anyTag, "in use by 1 mapping"},
		{428, "PUT", url, drain, nil, "If-Match"},
		{428, "PUT", "/mappings/ipv4", `{"mappings": {}}`, nil, "If-Match"},
		{428, "PUT", url + "?dry-run=false", drain, nil, "If-Match"},
		{412, "PUT", url, drain, []string{"If-Match", `"old"`}, "read it again"},
		{412, "PUT", url, drain, []string{"If-None-Match", "*"}, "exists"},
		{412, "PUT", "/topologies/new", `{"overrides": []}`, anyTag, "If-Match"},
		{404, "GET", "/topologies/drian", "", nil, `did you mean \"drain\"`},
		{404, "DELETE", "/topologies/default", "", anyTag, "no topology"},
		{404, "GET", "/routes/AS9", "", nil, "no vertex"},
		{400, "PUT", url, "", anyTag, "empty"},
		{400, "PUT", "/mappings/ipv6", "{}", anyTag, "missing"},
		{400, "PUT", url, `{"overrides": [{"a": "AS1", "b": "AS2", "cost": 2}]}`, anyTag, "body:1:41: overrides[0]: unknown key"},
		{400, "PUT", url + "?dryrun=true", `{"overrides": []}`, anyTag, "dry-run"},
		{400, "PUT", url + "?dry-run=yes", `{"overrides": []}`, anyTag, "true or false"},
		{400, "GET", "/status?wait=5", "", nil, "unit"},
		{413, "PUT", url, strings.Repeat(" ", 4<<20+1), anyTag, "4 MiB"},
		{422, "PUT", url, `{"name": "other", "overrides": []}`, anyTag, "of the URL"},
		{422, "POST", "/topologies/", `{"name": "default", "overrides": []}`, nil, "cannot be changed"},
		{422, "POST", "/topologies/", `{"name": "a/b", "overrides": []}`, nil, "letters"},
		{422, "PUT", url, `{"overrides": [{"a": "AS1", "b": "AS22", "metric": 2}]}`, anyTag, "no vertex"},
		{422, "PUT", url, `{"overrides": [{"a": "AS1", "b": "AS2", "metric": 0}]}`, anyTag, "from 1"},
		{422, "PUT", url, `{"overrides": [{"vertex": "AS1", "metric": 5}]}`, anyTag, "no metric"},
		{422, "PUT", "/mappings/ipv4", `{"mappings": {"10.0.0.0/8": "t9"}}`, anyTag, "no topology"},
		{422, "PUT", "/mappings/ipv4", `{"mappings": {"10.0.0.1/8": "drain"}}`, anyTag, "host bits"},
		{422, "PUT", "/mappings/ipv4", `{"mappings": {"::/0": "drain"}}`, anyTag, "/mappings/ipv6"},
		{503, "PUT", url + "?dry-run=true", drain, anyTag, "discovering"},
	} {
		mentions(t, c.do(r.code, r.method, r.path, r.body, r.headers...), r.words)
	}
	for _, edit := range []func(*http.Request){
		func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") },
		func(r *http.Request) { r.Host = "other.example" },
	} {
		r, err := http.NewRequest(http.MethodPost, c.base+"/topologies/", strings.NewReader(`{"name": "x", "overrides": []}`))
		must(t, err)
		edit(r)
		response, err := c.http.Do(r)
		must(t, err)
		response.Body.Close()
	}
	expect(t, "the revision after refusals", c.status("").Revision, revision)

	c.put("/mappings/ipv6", `{"mappings": {}}`)
	c.do(http.StatusPreconditionRequired, "DELETE", url, "")
	c.do(http.StatusOK, "DELETE", url, "", "If-Match", tag)
	c.do(http.StatusNotFound, "GET", url, "")
	c.do(http.StatusOK, "GET", "/openapi.yaml", "")
	c.do(http.StatusOK, "GET", "/healthz", "")
}

// The writers use two controllers, which share the fleet controller's etcd.
func TestOneOfManyWritersWithTheSameTagWins(t *testing.T) {
	r := newRig(t, layout{links: draftLinks})
	host, err := fleet.New(t.Context(), fleet.Config{API: "127.0.0.1:0", DataDir: t.TempDir(), EtcdListen: "127.0.0.1:0"})
	must(t, err)
	testbed.Background(t, host.Run)
	etcd := []string{host.Addresses().Etcd}
	both := []*controller{r.control(linkstate.Config{Etcd: etcd}), r.control(linkstate.Config{Name: "backup", Etcd: etcd})}
	tag := both[0].do(http.StatusOK, "GET", "/mappings/ipv4", "").header.Get("ETag")
	var writers sync.WaitGroup
	var codes [600]atomic.Int32
	for i := range 8 {
		writers.Go(func() {
			a, _ := both[i%2].try("PUT", "/mappings/ipv4", fmt.Sprintf(`{"mappings": {"10.%d.0.0/16": "default"}}`, i), "If-Match", tag)
			codes[a.code].Add(1)
		})
	}
	writers.Wait()
	expect(t, "the answers 200 and 412", fmt.Sprint(codes[200].Load(), codes[412].Load()), "1 7")
}

func TestDryRunAndThePlannersFile(t *testing.T) {
	s := newSpeakers(t, layout{links: draftLinks, settings: "capacity: 100G"})
	c := s.control(linkstate.Config{})
	c.discovered(6, 5)
	c.createDraftTopologies()
	before := c.status("")
	type route struct{ Next []string }
	dry := decode[struct {
		DryRun struct {
			Changes []struct {
				Wave           int
				Vertex, Prefix string
				From, To       route
			}
		} `json:"dry_run"`
	}](t, c.do(http.StatusOK, "PUT", "/mappings/ipv4?dry-run=true", `{"mappings": {"10.5.0.0/16": "t1"}}`))
	expect(t, "the changes", fmt.Sprint(dry.DryRun.Changes),
		"[{1 AS1 10.5.0.0/16 {[AS2 AS3]} {[AS2]}} {1 AS4 10.5.0.0/16 {[AS5]} {[AS2]}} {2 AS3 10.5.0.0/16 {[AS5]} {[AS1]}}]")
	c.settle(before.Revision)
	expect(t, "the revision", c.status("").Revision, before.Revision)
	expect(t, "the tables", s.figure(), unaltered)
	mentions(t, c.do(http.StatusCreated, "PUT", "/topologies/far", `{"overrides": [{"a": "AS1", "b": "AS4", "metric": 5}]}`), "none is known")
	mentions(t, c.do(http.StatusOK, "GET", "/metrics", ""), `headgate_linkstate_links{family="ipv6",state="up"} 6`)
	if c.status("?revision=99&wait=1ms").InEffect {
		t.Error("a revision that does not exist is in effect")
	}

	saved := c.do(http.StatusOK, "GET", "/lsdb/scenario", "").body
	file, err := scenario.Parse("saved.yaml", []byte(saved))
	must(t, err)
	expect(t, "the saved graph", fmt.Sprint(len(file.Nodes), len(file.Links), file.Nodes[2].ASN, file.Nodes[2].Origins[1].Prefix, file.Links[0].Bandwidth), "5 6 65003 2001:db8:3::/48 100G")
	for failed, survives := range map[string]bool{"AS1": true, "[AS1, AS5]": false} {
		p, err := plan.Parse("saved.yaml", fmt.Appendf(nil, "%sdemands: [{from: AS3, to: AS4}]\nsteps: [{fail: {a: AS3, b: %s}}]\nchecks: [{check: no-black-hole}]\n", saved, failed))
		must(t, err)
		result, err := p.Run(t.Context(), plan.Options{})
		must(t, err)
		expect(t, "the plan without links to "+failed, result.Passed, survives)
	}
}

func TestRoles(t *testing.T) {
	r := newRig(t, layout{links: draftLinks})
	authority, err := labca.Open(t.TempDir())
	must(t, err)
	issue := func(name string) tlsfile.Files {
		request, err := labca.ParseRequest(name)
		must(t, err)
		files, err := authority.Issue(request, time.Hour)
		must(t, err)
		return files
	}
	own := issue("controller:c1=127.0.0.1")
	server, err := own.Server()
	must(t, err)
	c := r.control(linkstate.Config{ServerTLS: server})
	as := func(files tlsfile.Files) *client {
		config, err := files.Client()
		must(t, err)
		return &client{t, "https://" + c.API, &http.Client{Transport: &http.Transport{TLSClientConfig: config}}}
	}
	const body = `{"name": "t", "overrides": []}`
	reader := as(issue("reader:watch"))
	mentions(t, reader.do(http.StatusForbidden, "POST", "/topologies/", body), "operator")
	as(issue("agent:leaf=127.0.0.1")).do(http.StatusForbidden, "POST", "/topologies/", body)
	as(issue("operator:noc")).do(http.StatusCreated, "POST", "/topologies/", body)
	mentions(t, reader.do(http.StatusOK, "GET", "/status", ""), `"changed_by": "operator:noc"`)
	if a, err := as(tlsfile.Files{CA: own.CA}).try("GET", "/lsdb", ""); err == nil {
		t.Errorf("a client with no certificate got %d", a.code)
	}
}
