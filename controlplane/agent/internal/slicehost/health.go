package slicehost

import (
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

// standing is what decides whether flows are hashed to a slice.
type standing struct {
	heardAt time.Time
	evicted bool
	health  slicespec.Health
	inUse   bool
	unsaved bool
}

func (s *slice) verdict(now time.Time, timeout time.Duration) slicespec.Health {
	switch {
	case s.evicted:
		return slicespec.Evicted
	case !slices.ContainsFunc(s.program.Labels, func(e slicespec.Entry) bool { return len(e.Start) > 0 }):
		return slicespec.NoProgram
	case s.failing:
		return slicespec.ProbesFailed
	case now.Sub(s.heardAt) > timeout:
		return slicespec.NoHeartbeat
	}
	return slicespec.Healthy
}

// judge puts the healthy slices in use, and says whether that is a change.
// Where none is healthy, those that last were stay, unless they lose packets.
func (h *Host) judge(now time.Time) (changed bool) {
	all, someHealthy := h.ordered(), false
	for _, s := range all {
		if health := s.verdict(now, h.Fabric.HeartbeatTimeout); health != s.health {
			if s.health == slicespec.Healthy {
				h.log.Warn("a slice is unhealthy", "slice", s.Name, "health", string(health), "detail", s.failure())
			}
			s.health, s.unsaved = health, true
		}
		someHealthy = someHealthy || s.health == slicespec.Healthy
	}
	for _, s := range all {
		if healthy := s.health == slicespec.Healthy; (someHealthy || s.failing) && s.inUse != healthy {
			s.inUse, s.unsaved, changed = healthy, true, true
			h.log.Info("the slices in use have changed", "slice", s.Name, "in_use", healthy)
		}
	}
	return changed
}

// isLast says that the switch would have no slice to use without this one.
func (h *Host) isLast(s *slice) bool {
	return s.inUse && !slices.ContainsFunc(h.ordered(), func(other *slice) bool { return other != s && other.health == slicespec.Healthy })
}
