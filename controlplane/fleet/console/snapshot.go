package console

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
)

// Snapshot writes the live fabric into a folder, as scenario.yaml and the files that it names, with the traffic of a window.
// The folder must be new or empty, or hold an earlier snapshot, which is replaced.
func (c Console) Snapshot(ctx context.Context, dir string, window time.Duration) error {
	if window < 0 || window > fleetapi.LongestWindow {
		return problem.BadInput(fmt.Errorf("the traffic is measured for 0s to %v", fleetapi.LongestWindow))
	}
	if err := checkFolder(dir); err != nil {
		return problem.BadInput(err)
	}
	return c.run(ctx, func(ctx context.Context, s session) error {
		files := map[string][]byte{}
		result := struct {
			Scenario string   `json:"scenario"`
			Switches int      `json:"switches"`
			Warnings []string `json:"warnings"`
		}{Scenario: filepath.Join(dir, fleetapi.ScenarioFile), Warnings: []string{}}
		err := gnmitree.Each(ctx, s, fleetapi.Snapshot(window), func(p fleetapi.Piece) error {
			switch {
			case p.Error != "":
				return errors.New(plainLines(p.Error))
			case p.Warning != "":
				result.Warnings = append(result.Warnings, p.Warning)
				fmt.Fprintln(s.Progress, "warning:", plainLines(p.Warning))
			default:
				files[p.File] = append(files[p.File], p.Data...)
			}
			return nil
		})
		if err == nil {
			result.Switches, err = writeSnapshot(dir, files)
		}
		if err != nil {
			return err
		}
		return answer(s, result, func() error {
			linef(s.Out, "Wrote %s, with the files of %s.", result.Scenario, texttable.Count(result.Switches, "switch"))
			return nil
		})
	})
}

func checkFolder(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(filepath.Dir(filepath.Clean(dir)))
	}
	if err != nil || len(entries) == 0 {
		return err
	}
	if old, err := textfile.Read(filepath.Join(dir, fleetapi.ScenarioFile)); err != nil || !bytes.HasPrefix(old, []byte("# "+fleetapi.SnapshotMark)) {
		return fmt.Errorf("%s has files, and no earlier snapshot; name a new folder", dir)
	}
	return nil
}

// writeSnapshot takes away the files of switches that have gone, or a rehearsal would still have those.
func writeSnapshot(dir string, files map[string][]byte) (switches int, err error) {
	for name := range files {
		if folder := path.Dir(name); !filepath.IsLocal(name) || name != fleetapi.ScenarioFile && folder != fleetapi.AgentsFolder && folder != agentapi.FilesFolder {
			return 0, fmt.Errorf("the controller has sent a file named %.80q", name)
		} else if folder == fleetapi.AgentsFolder {
			switches++
		}
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return 0, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return 0, err
	}
	defer root.Close()
	if err := errors.Join(root.RemoveAll(fleetapi.AgentsFolder), root.RemoveAll(agentapi.FilesFolder)); err != nil {
		return 0, err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := cmp.Or(root.MkdirAll(path.Dir(name), 0o750), root.WriteFile(name, files[name], 0o640)); err != nil {
			return 0, err
		}
	}
	return switches, nil
}
