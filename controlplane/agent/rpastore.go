package agent

import (
	"fmt"
	"path/filepath"

	"github.com/headgate/headgate/internal/statefile"
)

const (
	rpasFile    = "rpas.json"
	rpasVersion = 1
)

type storedRPAs struct {
	Version int `json:"version"`
	*rpaSet
}

// loadRPAs refuses a file that it cannot read in full: to run without an RPA
// could send traffic just where that was there to keep it from.
func (d *stateDir) loadRPAs() (*rpaSet, error) {
	set := new(rpaSet)
	if d == nil {
		return set, nil
	}
	path := filepath.Join(d.path, rpasFile)
	stored := storedRPAs{rpaSet: set}
	err := statefile.Read(path, rpasVersion, &stored)
	if err == nil && stored.Version != 0 {
		err = set.restore()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; the file is left as it is: restore it, or move it away to start with no RPAs", path, err)
	}
	return set, nil
}

func (s *rpaSet) restore() error {
	for name, stored := range s.ByName {
		if name != stored.Document.Name || stored.Revision == 0 || stored.Revision > s.Revision {
			return fmt.Errorf("the name or the revision of RPA %q is not as the agent wrote it", name)
		}
	}
	return s.compile()
}

func (d *stateDir) saveRPAs(set *rpaSet) error {
	if d == nil {
		return nil
	}
	return statefile.Write(filepath.Join(d.path, rpasFile), storedRPAs{rpasVersion, set})
}
