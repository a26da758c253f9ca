package slicehost

import (
	"encoding/json"
	"iter"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Branches is the host's part of the agent's gNMI tree.
func (h *Host) Branches() []gnmitree.Branch {
	return []gnmitree.Branch{
		gnmitree.Document(slicespec.SwitchPath, func() slicespec.Switch {
			h.mu.Lock()
			defer h.mu.Unlock()
			if h.forwarder == nil {
				return h.Switch
			}
			return h.forwarder.Switch
		}),
		gnmitree.Document(slicespec.TrafficPath, h.traffic),
		bySlice(h, slicespec.StatusPath, h.status),
		bySlice(h, slicespec.ProgramPath, func(s *slice) slicespec.Program { return s.program }),
	}
}

func bySlice[T any](h *Host, path string, document func(*slice) T) gnmitree.Branch {
	find := func(name string) (none T, _ bool) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if s := h.slices[name]; s != nil {
			return document(s), true
		}
		return none, false
	}
	var all iter.Seq2[string, T] = func(yield func(string, T) bool) {
		for _, name := range h.names() {
			if d, ok := find(name); ok && !yield(name, d) {
				return
			}
		}
	}
	return gnmitree.List(path, "name", all, find)
}

func (h *Host) names() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Fabric == nil {
		return nil
	}
	return h.Fabric.SliceNames()
}

// Takes says that an edit is for [Host.Edit]: it is to the slices, or a slice makes it.
func Takes(e gnmitree.Edit) bool {
	return len(e.Path) > 0 && e.Path[0].GetName() == "slices" || strings.HasPrefix(e.User, slicespec.UserPrefix)
}

// Edit carries out a gNMI Set. A slice's controller may set its own program and heartbeat, and nothing else.
func (h *Host) Edit(edits []gnmitree.Edit) error {
	if len(edits) != 1 {
		return status.Error(codes.InvalidArgument, "a Set for a slice changes one thing")
	}
	e, name := edits[0], ""
	if len(e.Path) > 1 {
		name = e.Path[1].GetKey()["name"]
	}
	entry, path := gnmitree.At(slicespec.StatusPath).Keyed("name", name), e.Path.String()
	isProgram := path == gnmitree.At(slicespec.ProgramPath).Keyed("name", name).String()
	isBeat := path == entry.Child(slicespec.HeartbeatMember).String()
	if own, ok := strings.CutPrefix(e.User, slicespec.UserPrefix); ok && (own != name || !isProgram && !isBeat) {
		return status.Errorf(codes.PermissionDenied, "the slice %s may set only its own program and heartbeat, not %s", own, path)
	}
	h.mu.Lock()
	s := h.slices[name]
	h.mu.Unlock()
	switch names := h.names(); {
	case names == nil:
		return status.Error(codes.FailedPrecondition, "this agent has no slices; give it the key \"slicing\"")
	case s == nil:
		return status.Errorf(codes.NotFound, "no slice is named %q; %s", name, yamlfile.Suggest(name, names))
	case isProgram:
		return h.setProgram(s, e)
	case isBeat:
		h.heartbeat(s)
		return nil
	case path == entry.Child(slicespec.EvictedMember).String():
		var evicted bool
		if e.Op != gnmi.UpdateResult_DELETE && json.Unmarshal(e.Value, &evicted) != nil {
			return status.Errorf(codes.InvalidArgument, "%s: the value must be true or false", path)
		}
		return h.setEvicted(s, evicted)
	}
	return status.Errorf(codes.NotFound, "%s cannot be set; a slice's program, %s and %s can", path, slicespec.HeartbeatMember, slicespec.EvictedMember)
}

func (h *Host) heartbeat(s *slice) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.heardAt = time.Now()
	if s.health == slicespec.NoHeartbeat && h.judge(s.heardAt) {
		h.steer()
	}
}

// change makes an edit of a slice durable before it takes effect. draft and commit run under the lock.
func (h *Host) change(s *slice, draft func(*record) error, commit func(record)) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	gone := status.Error(codes.NotFound, "the slice has been taken out of the fabric")
	h.mu.Lock()
	r, err := s.record(), gone
	if h.slices[r.Name] == s {
		err = draft(&r)
	}
	h.mu.Unlock()
	if err != nil {
		return err
	}
	if err := h.store.save(r); err != nil {
		return status.Errorf(codes.FailedPrecondition, "nothing has changed: %v", err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.slices[r.Name] != s {
		return gone
	}
	commit(r)
	if h.judge(time.Now()) {
		h.steer()
	}
	return nil
}

func (h *Host) setProgram(s *slice, e gnmitree.Edit) (err error) {
	if !s.limiter.Allow() {
		return status.Errorf(codes.ResourceExhausted, "a slice may send a switch %d programs a second", programsPerSecond)
	}
	var p slicespec.Program
	if e.Op != gnmi.UpdateResult_DELETE {
		p, err = slicespec.ParseProgram(e.Value)
	}
	return h.change(s, func(r *record) error {
		if err == nil {
			err = h.guard(s).Check(p)
		}
		if err == nil {
			r.Program, r.Spares = slicespec.NewProgram(p.Labels), true
			return nil
		}
		s.refused++
		if s.refusal != err.Error() {
			s.refusal = err.Error()
			h.log.Warn("a slice's program was refused", "slice", s.Name, "cause", err)
		}
		return status.Errorf(codes.InvalidArgument, "%s keeps the program that it had: %v", h.Switch.Name(), err)
	}, func(r record) {
		// The wiring may have changed while the file was written.
		s.setProgram(h.guard(s).Prune(r.Program), h.Switch)
		s.refusal, s.asFound = "", false
		h.install(s)
	})
}

func (h *Host) setEvicted(s *slice, evicted bool) error {
	return h.change(s, func(r *record) error {
		r.Evicted = evicted
		if evicted && h.isLast(s) {
			return status.Errorf(codes.FailedPrecondition, "%s has no other healthy slice, so %s stays", h.Switch.Name(), s.Name)
		}
		return nil
	}, func(record) { s.evicted = evicted })
}

// Collect writes the metrics.
func (h *Host) Collect(all metric.Samples) {
	for _, slice := range h.statuses() {
		s := all.With("slice", slice.Name)
		s.Flag("slice_healthy", "1 while the slice has a program, heartbeats and answered probes, and is not evicted.", slice.Health == slicespec.Healthy)
		s.Flag("slice_in_use", "1 while flows are hashed to the slice.", slice.InUse)
		s.Counter("slice_refused_programs_total", "Programs that broke a rule.", slice.Refused)
		for table, n := range map[fib.ResourceName][2]int{
			fib.Groups: {slice.Used.Groups, slice.Quota.Groups}, fib.Members: {slice.Used.Members, slice.Quota.Members}, fib.Labels: {slice.Used.Labels, slice.Quota.Labels},
		} {
			s := s.With("table", string(table))
			s.Gauge("slice_used", "What the slice's program is charged for.", float64(n[0]))
			s.Gauge("slice_quota", "The most that the slice may use.", float64(n[1]))
		}
	}
}
