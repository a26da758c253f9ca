// Package api is the REST API of a link-state controller. openapi.yaml describes it.
package api

import (
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/shared"
	"github.com/headgate/headgate/controlplane/linkstate/internal/steer"
	"github.com/headgate/headgate/internal/yamlfile"
)

const maxBodyBytes = 4 << 20

//go:embed openapi.yaml
var description []byte

// Server answers for one controller.
type Server struct {
	Name   string
	Fabric *settings.Fabric
	Engine *steer.Engine
	State  *shared.State
	// Roles says that clients have certificates. Otherwise each is an operator.
	Roles bool
	Log   *slog.Logger
}

// Handler returns the API.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	handle := func(pattern string, serve handler, parameters ...string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Content-Type-Options", "nosniff")
			err := checkQuery(r, parameters)
			if err == nil {
				err = serve(w, r)
			}
			if err != nil {
				writeError(w, err)
			}
		})
	}
	handle("GET /lsdb", s.getLSDB)
	handle("GET /lsdb/scenario", s.getScenario)
	for _, folder := range []string{"/topologies", "/topologies/{$}"} {
		handle("GET "+folder, s.listTopologies)
		handle("POST "+folder, s.createTopology, dryRunKey)
	}
	handle("GET /topologies/{name}", s.getTopology)
	handle("PUT /topologies/{name}", s.putTopology, dryRunKey)
	handle("DELETE /topologies/{name}", s.deleteTopology, dryRunKey)
	for _, f := range attr.AllFamilies.List() {
		handle("GET /mappings/"+f.String(), s.getMappings(f))
		handle("PUT /mappings/"+f.String(), s.putMappings(f), dryRunKey)
	}
	handle("GET /routes/{vertex}", s.getRoutes)
	handle("GET /status", s.getStatus, "revision", "wait")
	handle("GET /openapi.yaml", func(w http.ResponseWriter, _ *http.Request) error { return writeYAML(w, description) })
	handle("GET /", func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "there is no such document; /openapi.yaml lists them")
	})
	mux.Handle("GET /metrics", s.metrics())
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		s.Engine.Progress() // a wedged engine fails the probe
		fmt.Fprintln(w, "ok")
	})
	// A page of another site could otherwise post to loopback, or with the browser's certificate.
	return http.NewCrossOriginProtection().Handler(mux)
}

type handler func(http.ResponseWriter, *http.Request) error

// checkQuery keeps a misspelt dry-run from becoming a real one.
func checkQuery(r *http.Request, known []string) error {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return refuse(http.StatusBadRequest, "the query is malformed: %v", err)
	}
	for key, values := range query {
		if !slices.Contains(known, key) {
			return refuse(http.StatusBadRequest, "unknown parameter %.40q; %s", key, yamlfile.Suggest(key, known))
		}
		if len(values) > 1 {
			return refuse(http.StatusBadRequest, "%s is given more than once", key)
		}
	}
	return nil
}

// refusalError is an answer other than success.
type refusalError struct {
	status  int
	Message string `json:"error"`
}

func (e *refusalError) Error() string { return e.Message }

func refuse(status int, format string, args ...any) error {
	return &refusalError{status, fmt.Sprintf(format, args...)}
}

func writeError(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*refusalError](err)
	switch {
	case ok:
	case errors.Is(err, store.ErrTooLarge):
		refusal = &refusalError{http.StatusRequestEntityTooLarge, err.Error()}
	case errors.Is(err, store.ErrUnavailable):
		refusal = &refusalError{http.StatusServiceUnavailable, err.Error() + "; read the document to see whether the change was made"}
	case errors.Is(err, steer.ErrDiscovering):
		refusal = &refusalError{http.StatusServiceUnavailable, err.Error()}
	default:
		refusal = &refusalError{http.StatusInternalServerError, err.Error()}
	}
	_ = writeJSON(w, refusal.status, refusal) // two plain values always encode
}

func writeJSON[T any](w http.ResponseWriter, status int, document T) error {
	text, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(text, '\n')) // the client may have gone
	return nil
}

func writeYAML(w http.ResponseWriter, text []byte) error {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(text) // the client may have gone
	return nil
}

// writeTagged answers a GET of a document that can be written.
func writeTagged[T any](w http.ResponseWriter, r *http.Request, document T) error {
	tag := tagOf(document)
	if w.Header().Set("ETag", tag); matches(r, "If-None-Match", tag) {
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	return writeJSON(w, http.StatusOK, document)
}

// tagOf goes by the content, so that every controller gives the same.
func tagOf[T any](document T) string {
	hash := sha256.New()
	_ = json.NewEncoder(hash).Encode(document) // it was stored as JSON
	return `"` + hex.EncodeToString(hash.Sum(nil)[:12]) + `"`
}

// matches reports whether a header lists the tag of a document that exists (RFC 9110 section 13.1).
func matches(r *http.Request, header, tag string) bool {
	for listed := range strings.SplitSeq(strings.Join(r.Header.Values(header), ","), ",") {
		if listed = strings.TrimSpace(listed); tag != "" && (listed == "*" || listed == tag) {
			return true
		}
	}
	return false
}

// checkTag lets a write through only if its client has seen what it replaces. The tag is empty where there is nothing.
func checkTag(r *http.Request, tag string) error {
	switch conditional := r.Header.Get("If-Match") != ""; {
	case matches(r, "If-None-Match", tag):
		return refuse(http.StatusPreconditionFailed, "the document exists")
	case conditional && !matches(r, "If-Match", tag):
		return refuse(http.StatusPreconditionFailed, "the document is not the one that If-Match names; read it again, and send its ETag with the quotes")
	case !conditional && tag != "" && !isDry(r):
		return refuse(http.StatusPreconditionRequired, "send If-Match with the ETag that a GET gives, or with * to replace whatever is there")
	}
	return nil
}

// readBody uses the reader of files, whose faults have a line and a column. JSON is YAML too.
func readBody[T any](w http.ResponseWriter, r *http.Request, into *T) (*yamlfile.File, error) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d MiB", maxBodyBytes>>20)
	} else if err != nil {
		return nil, refuse(http.StatusBadRequest, "reading the body: %v", err)
	}
	f, err := yamlfile.Decode("body", text, into)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "%v", err)
	}
	return f, nil
}

func faultsOf(f *yamlfile.File) error {
	if err := f.Err(); err != nil {
		return refuse(http.StatusUnprocessableEntity, "%v", err)
	}
	return nil
}
