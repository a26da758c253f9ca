package fabric

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	recordName   = ".rendered.json"
	recordFormat = 1
)

// A record is what was last written into a folder.
type record struct {
	Format uint32   `json:"format" yaml:"format,version"`
	Files  []string `json:"files" yaml:"files"`
	// Numbers has a line for each switch and for each end of a link: its name, a colon, and what it was given.
	Numbers []string `json:"numbers" yaml:"numbers"`
}

func (r *rendering) record() *record {
	next := &record{Format: recordFormat, Files: slices.Sorted(maps.Keys(r.files))}
	for _, id := range r.InOrder() {
		n := &r.Nodes[id]
		line := fmt.Sprintf("%s: AS %d, router ID %s", n.Name, n.ASN, n.RouterID)
		if len(n.Origins) > 0 {
			line += fmt.Sprint(", prefix ", n.Origins[0].Prefix)
		}
		next.Numbers = append(next.Numbers, line)
		for _, link := range n.Links {
			end := r.Links[link].Near(id)
			next.Numbers = append(next.Numbers, fmt.Sprintf("the link %s: port %d, address %s", r.LinkName(link, r.Links[link].Side(id)), end.Port, end.IPv4))
		}
	}
	return next
}

// readRecord returns an empty one for a folder that has none.
func readRecord(dir string) (*record, error) {
	old := &record{Format: recordFormat}
	f, err := yamlfile.LoadData(filepath.Join(dir, recordName), old)
	if errors.Is(err, fs.ErrNotExist) {
		return old, nil
	} else if err != nil {
		return nil, err
	}
	for i, name := range old.Files {
		if !filepath.IsLocal(name) {
			f.Faultf(problem.Item("files", i), "%.200q is not in the folder", name)
		}
	}
	slices.Sort(old.Files)
	return old, f.Err()
}

// mayReplace refuses to write over a file that is somebody else's.
func (r *record) mayReplace(dir string, files map[string][]byte) error {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		_, ours := slices.BinarySearch(r.Files, name)
		if there, err := os.ReadFile(filepath.Join(dir, name)); err == nil && !ours && !bytes.Equal(there, files[name]) {
			return fmt.Errorf("%s is there already, and was not rendered; move it away, or choose another folder", filepath.Join(dir, name))
		}
	}
	return nil
}

// renumbered warns of the switches and links that were there, and now have other numbers.
func (r *record) renumbered(next *record) []string {
	had := map[string]string{}
	for _, line := range r.Numbers {
		name, numbers, _ := strings.Cut(line, ": ")
		had[name] = numbers
	}
	var changes []string
	for _, line := range next.Numbers {
		if name, numbers, _ := strings.Cut(line, ": "); had[name] != "" && had[name] != numbers {
			changes = append(changes, fmt.Sprintf("%s had %s, and now has %s", name, texttable.Plain(had[name]), numbers))
		}
	}
	if changes == nil {
		return nil
	}
	return []string{fmt.Sprintf("%d of the switches and links' ends are renumbered: %s", len(changes), changes[0])}
}

// replace first records the old names and the new, so that it can run again after a failure halfway.
func (r *record) replace(dir string, next *record, files map[string][]byte) (removed []string, err error) {
	both := &record{recordFormat, slices.Concat(r.Files, next.Files), r.Numbers}
	if err := both.save(dir); err != nil {
		return nil, err
	}
	for _, name := range next.Files {
		if err := save(filepath.Join(dir, name), files[name]); err != nil {
			return nil, err
		}
	}
	for _, name := range slices.Compact(r.Files) {
		if _, kept := files[name]; kept {
			continue
		}
		if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return removed, err
		}
		removed = append(removed, name)
	}
	return removed, next.save(dir)
}

func (r *record) save(dir string) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	return save(filepath.Join(dir, recordName), append(text, '\n'))
}

func save(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o666)
}
