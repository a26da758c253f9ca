package api

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/access"
)

const (
	dryRunKey = "dry-run"
	// storeTimeout leaves time to answer.
	storeTimeout = access.HTTPTimeout - 20*time.Second
	maxListed    = 10_000
)

// outcome is the answer to a write.
type outcome struct {
	// Revision is the one that holds the change or, after a dry run, the one that it was tried on.
	Revision int64    `json:"revision"`
	Warnings []string `json:"warnings,omitempty"`
	DryRun   *preview `json:"dry_run,omitempty"`
}

type preview struct {
	Routes int `json:"routes"`
	Waves  int `json:"waves"`
	// Changes has the first maxListed.
	Changes []routeChange `json:"changes"`
}

type routeChange struct {
	Wave   int          `json:"wave"`
	Vertex string       `json:"vertex"`
	Prefix netip.Prefix `json:"prefix"`
	From   route        `json:"from"`
	To     route        `json:"to"`
}

// written is what an edit leaves at its URL.
type written struct {
	tag string
	// created is the URL of a new document.
	created string
}

func isDry(r *http.Request) bool {
	query := r.URL.Query()
	dry, _ := strconv.ParseBool(cmp.Or(query.Get(dryRunKey), "true")) // change refuses any other word
	return dry && query.Has(dryRunKey)
}

// change makes an edit, or with dry-run tells what it would do.
func (s *Server) change(w http.ResponseWriter, r *http.Request, edit func(intent.Intent) (written, error)) error {
	if isDry(r) {
		return s.dryRun(w, edit)
	}
	if _, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get(dryRunKey), "false")); err != nil {
		return refuse(http.StatusBadRequest, "%s is true or false", dryRunKey)
	}
	by := access.Identity("unverified")
	if s.Roles {
		if by, _ = access.Of(*r.TLS); !by.Is(access.Operator, access.Controller) {
			return refuse(http.StatusForbidden, "%.70q may read and make dry runs; a change needs the role operator", by)
		}
	}
	ctx, cancel := context.WithTimeout(r.Context(), storeTimeout)
	defer cancel()
	var left written
	next, err := s.State.Edit(ctx, string(by), func(in intent.Intent) (err error) {
		left, err = edit(in)
		return err
	})
	if err != nil {
		return err
	}
	s.Log.Info("intent written", "by", by, "from", r.RemoteAddr, "method", r.Method, "path", r.URL.Path, "revision", next.Revision)
	status := http.StatusOK
	if left.tag != "" {
		w.Header().Set("ETag", left.tag)
	}
	if left.created != "" {
		w.Header().Set("Location", left.created)
		status = http.StatusCreated
	}
	return writeJSON(w, status, outcome{Revision: next.Revision, Warnings: s.idle(next)})
}

func (s *Server) idle(in intent.Intent) []string {
	return in.Idle(&s.Fabric.Vertices, s.Engine.Snapshot().Edges(s.Fabric))
}

func (s *Server) dryRun(w http.ResponseWriter, edit func(intent.Intent) (written, error)) error {
	now := s.State.Intent()
	next := now.Clone()
	if _, err := edit(next); err != nil {
		return err
	}
	waves, err := s.Engine.Preview(now, next)
	if err != nil {
		return err
	}
	p := &preview{Waves: len(waves), Changes: []routeChange{}}
	for i, wave := range waves {
		p.Routes += len(wave)
		for _, c := range wave[:min(len(wave), maxListed-len(p.Changes))] {
			p.Changes = append(p.Changes, routeChange{i + 1, s.Fabric.Vertices.Names[c.Vertex], c.Prefix, s.route(c.From), s.route(c.To)})
		}
	}
	return writeJSON(w, http.StatusOK, outcome{now.Revision, s.idle(next), p})
}

type route struct {
	Next []string `json:"next"`
	// Shares goes with Next, and is left out where they are equal.
	Shares   []float64 `json:"shares,omitempty"`
	Injected bool      `json:"injected"`
}

func (s *Server) route(r spf.Route) route {
	next, shares := s.Fabric.Vertices.Describe(r.Hops)
	return route{next, shares, r.Injected}
}
