package rpas

import (
	"fmt"
	"log/slog"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

const (
	rpasFile    = "rpas.json"
	rpasVersion = 1
)

type storedRPAs struct {
	Version int `json:"version"`
	*rpaSet
}

// Open puts the RPAs of the last run in force. It refuses a file that it cannot read
// in full: to run without an RPA could send traffic just where that was there to keep it from.
func Open(dir *statedir.Dir, speaker *bgp.Speaker, s *settings.Store, log *slog.Logger) (*Store, error) {
	stored := storedRPAs{rpaSet: new(rpaSet)}
	err := statedir.Read(dir, rpasFile, rpasVersion, &stored)
	if err == nil && stored.Version != 0 {
		err = stored.restore()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; the file is left as it is: restore it, or move it away to start with no RPAs", dir.File(rpasFile), err)
	}
	st := &Store{dir: dir, speaker: speaker, settings: s, log: log}
	st.now.Store(stored.rpaSet)
	speaker.SetRPAs(stored.program)
	return st, nil
}

func (s *rpaSet) restore() error {
	for name, stored := range s.ByName {
		if name != stored.Document.Name || stored.Revision == 0 || stored.Revision > s.Revision {
			return fmt.Errorf("the name or the revision of RPA %q is not as the agent wrote it", name)
		}
	}
	return s.compile()
}

func (st *Store) save(set *rpaSet) error {
	return statedir.Write(st.dir, rpasFile, storedRPAs{rpasVersion, set})
}
