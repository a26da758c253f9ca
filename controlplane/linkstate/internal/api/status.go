package api

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/shared"
	"github.com/headgate/headgate/controlplane/linkstate/internal/steer"
	"github.com/headgate/headgate/internal/access"
)

const maxWait = 10 * time.Minute

type status struct {
	Controller string        `json:"controller"`
	Mode       settings.Mode `json:"mode"`
	// Revision is the latest, and InEffect is about that unless the client names another.
	Revision  int64     `json:"revision"`
	ChangedBy string    `json:"changed_by,omitempty"`
	ChangedAt time.Time `json:"changed_at,omitzero"`
	InEffect  bool      `json:"in_effect"`
	steer.Progress
	Warnings    []string            `json:"warnings,omitempty"`
	Controllers []shared.Controller `json:"controllers"`
	Devices     []device            `json:"devices"`
}

type device struct {
	Name string `json:"name"`
	injector.Status
}

func (s *Server) status(revision int64) status {
	in := s.State.Intent()
	st := status{
		Controller: s.Name, Mode: s.Fabric.Mode, Revision: in.Revision, ChangedBy: in.By, ChangedAt: in.At,
		Progress: s.Engine.Progress(), Warnings: s.Engine.Warnings(in), Controllers: []shared.Controller{},
	}
	st.InEffect = st.Progress.InEffect(revision)
	if s.State.Detached() {
		st.Warnings = append(st.Warnings, "etcd does not answer, so the intent is the last that was heard, and cannot be changed")
	}
	for _, c := range s.State.Controllers.All() {
		st.Controllers = append(st.Controllers, c)
	}
	for id, d := range s.Fabric.Devices {
		st.Devices = append(st.Devices, device{d.Name, s.Engine.Session(settings.DeviceID(id))})
	}
	return st
}

func (s *Server) getStatus(w http.ResponseWriter, r *http.Request) (err error) {
	query, revision, wait := r.URL.Query(), s.State.Intent().Revision, time.Duration(0)
	if query.Has("revision") {
		if revision, err = strconv.ParseInt(query.Get("revision"), 10, 64); err != nil || revision < 1 {
			return refuse(http.StatusBadRequest, "revision is a number from 1, as the answer to a change gives it")
		}
	}
	if query.Has("wait") {
		if wait, err = time.ParseDuration(query.Get("wait")); err != nil || wait < 0 || wait > maxWait {
			return refuse(http.StatusBadRequest, "wait is a time with a unit, such as 30s, of at most 10m")
		}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + access.HTTPTimeout)) // a recorder has none to move
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{})                                // which would end the request's context
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	for changed := s.Engine.Changed(); ctx.Err() == nil && !s.Engine.Progress().InEffect(revision); changed = s.Engine.Changed() {
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return writeJSON(w, http.StatusOK, s.status(revision))
}
