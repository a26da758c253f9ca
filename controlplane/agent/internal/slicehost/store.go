package slicehost

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/internal/statefile"
)

const (
	storeVersion = 1
	filePrefix   = "slice-"
	fileSuffix   = ".json"
)

// A record is one slice's file. Other switches send packets with this one's
// labels, so a restart must not depend on the controllers being alive.
type record struct {
	Version int               `json:"version"`
	Name    string            `json:"name"`
	Program slicespec.Program `json:"program"`
	Evicted bool              `json:"evicted"`
	Health  slicespec.Health  `json:"health"`
	InUse   bool              `json:"in_use"`
	// Spares says that the switch has entries beside those of the program, which a restart must keep.
	Spares bool `json:"spares,omitempty"`
}

// A store with no dir keeps nothing.
type store struct {
	dir   string
	found map[string]record
}

func (st *store) open(dir string) error {
	st.dir, st.found = dir, map[string]record{}
	if dir == "" {
		return nil
	}
	files, err := os.ReadDir(dir)
	for _, f := range files {
		if !strings.HasPrefix(f.Name(), filePrefix) || !strings.HasSuffix(f.Name(), fileSuffix) {
			continue
		}
		var r record
		path := filepath.Join(dir, f.Name())
		if err := statefile.Read(path, storeVersion, &r); err != nil {
			return fmt.Errorf("%s: %w; move it away, and the slice's controller will send its program again", path, err)
		}
		st.found[r.Name] = r
	}
	return err
}

func (st *store) save(r record) error {
	if st.dir == "" {
		return nil
	}
	return statefile.Write(filepath.Join(st.dir, filePrefix+url.QueryEscape(r.Name)+fileSuffix), r)
}

func (s *slice) record() record {
	return record{Version: storeVersion, Name: s.Name, Program: s.program, Evicted: s.evicted, Health: s.health, InUse: s.inUse, Spares: !s.asFound}
}

// saveVerdicts passes over a slice that is being saved; it is looked at again at the next tick.
func (h *Host) saveVerdicts() {
	h.mu.Lock()
	all := h.ordered()
	h.mu.Unlock()
	for _, s := range all {
		if !s.saving.TryLock() {
			continue
		}
		h.mu.Lock()
		r, unsaved := s.record(), s.unsaved
		s.unsaved = false
		h.mu.Unlock()
		if unsaved {
			if err := h.store.save(r); err != nil {
				h.log.Warn("a slice's health could not be saved", "slice", r.Name, "cause", err)
			}
		}
		s.saving.Unlock()
	}
}
