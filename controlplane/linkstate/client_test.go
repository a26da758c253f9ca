package linkstate_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
)

const patience = 60 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await polls until get returns what is wanted.
func await(t testing.TB, what, want string, get func() string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		got := get()
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s:\n got  %s\n want %s", what, got, want)
		}
	}
}

func expect[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got  %v\n want %v", what, got, want)
	}
}

func writeFile(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

var description = sync.OnceValues(func() (routers.Router, error) {
	doc, err := openapi3.NewLoader().LoadFromFile("internal/api/openapi.yaml")
	if err != nil {
		return nil, err
	}
	return legacy.NewRouter(doc) // which validates it
})

// client uses a controller's API, and holds every answer, and every request that succeeds, to the OpenAPI description.
type client struct {
	t    testing.TB
	base string
	http *http.Client
}

type answer struct {
	code   int
	header http.Header
	body   string
}

func (c *client) try(method, path, body string, headers ...string) (answer, error) {
	c.t.Helper()
	r, err := http.NewRequest(method, c.base+path, strings.NewReader(body))
	must(c.t, err)
	r.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	response, err := c.http.Do(r)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(c.t, err)

	router, err := description()
	must(c.t, err)
	r.Body = io.NopCloser(strings.NewReader(body))
	in := &openapi3filter.RequestValidationInput{Request: r}
	in.Route, in.PathParams, err = router.FindRoute(r)
	must(c.t, err)
	if response.StatusCode < http.StatusBadRequest {
		must(c.t, openapi3filter.ValidateRequest(context.Background(), in))
	}
	must(c.t, openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: in, Status: response.StatusCode, Header: response.Header, Body: io.NopCloser(bytes.NewReader(text)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}))
	return answer{response.StatusCode, response.Header, string(text)}, nil
}

func (c *client) do(code int, method, path, body string, headers ...string) answer {
	c.t.Helper()
	a, err := c.try(method, path, body, headers...)
	if must(c.t, err); a.code != code {
		c.t.Fatalf("%s %s: %d and not %d: %s", method, path, a.code, code, a.body)
	}
	return a
}

func decode[T any](t testing.TB, a answer) (document T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(a.body), &document))
	return document
}

type status struct {
	Revision    int
	Phase       string
	InEffect    bool `json:"in_effect"`
	Unconfirmed []string
	Warnings    []string
	Controllers []struct{ Steering bool }
	Devices     []struct{ Wanted int }
}

func (c *client) status(query string) status {
	c.t.Helper()
	return decode[status](c.t, c.do(http.StatusOK, "GET", "/status"+query, ""))
}

// settle returns once a revision is in effect.
func (c *client) settle(revision int) {
	c.t.Helper()
	if s := c.status(fmt.Sprintf("?revision=%d&wait=%s", revision, patience)); !s.InEffect {
		c.t.Fatalf("revision %d never took effect: %+v", revision, s)
	}
}

// links counts those in each state, and the prefixes.
func (c *client) links() string {
	a, err := c.try("GET", "/lsdb", "")
	if err != nil {
		return err.Error()
	}
	db := decode[struct {
		Vertices []struct{ Prefixes map[string]string }
		Edges    []struct{ State string }
	}](c.t, a)
	counts := map[string]int{}
	for _, e := range db.Edges {
		counts[e.State]++
	}
	for _, v := range db.Vertices {
		counts["prefixes"] += len(v.Prefixes)
	}
	return fmt.Sprint(counts)
}

// discovered returns once the routes are those for so many links and prefixes of each family.
func (c *client) discovered(links, prefixes int) {
	c.t.Helper()
	await(c.t, "the database", fmt.Sprintf("map[prefixes:%d up:%d]", 2*prefixes, 2*links), c.links)
	c.settle(1)
}

func (c *client) put(path, body string) (revision int) {
	c.t.Helper()
	return decode[status](c.t, c.do(http.StatusOK, "PUT", path, body, "If-Match", "*")).Revision
}

func (c *client) create(name, overrides string) {
	c.t.Helper()
	c.do(http.StatusCreated, "POST", "/topologies/", fmt.Sprintf(`{"name": %q, "overrides": %s}`, name, overrides))
}

// steer maps each router's prefixes to a topology, and with 0 all of them. It returns once that is in effect.
func (c *client) steer(topologies map[int]string) (revision int) {
	c.t.Helper()
	for family, path := range []string{"/mappings/ipv4", "/mappings/ipv6"} {
		mappings := map[string]string{}
		for router, name := range topologies {
			if router == 0 {
				mappings[[]string{"0.0.0.0/0", "::/0"}[family]] = name
			} else {
				mappings[prefixesOf(router)[family].String()] = name
			}
		}
		body, err := json.Marshal(map[string]map[string]string{"mappings": mappings})
		must(c.t, err)
		revision = c.put(path, string(body))
	}
	c.settle(revision)
	return revision
}
