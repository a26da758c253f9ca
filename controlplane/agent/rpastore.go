package agent

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return set, nil
	}
	if err == nil {
		err = set.read(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; the file is left as it is: restore it, or move it away to start with no RPAs", path, err)
	}
	return set, nil
}

func (s *rpaSet) read(text []byte) error {
	var header struct{ Version int }
	if err := json.Unmarshal(text, &header); err != nil {
		return err
	}
	if header.Version != rpasVersion {
		return fmt.Errorf("it has format version %d, and this program reads %d", header.Version, rpasVersion)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&storedRPAs{rpaSet: s}); err != nil {
		return err
	}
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
	if err := replaceFile(filepath.Join(d.path, rpasFile), storedRPAs{rpasVersion, set}); err != nil {
		return err
	}
	return d.sync()
}
