package agent_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/headgate/headgate/dataplane/softswitch"
)

// fill has the next write of a file meet a full disk.
func (r *rig) fill(name string) (path string) {
	path = filepath.Join(filepath.Dir(r.path), name)
	r.check(os.Symlink("/dev/full", path+".new"))
	return path
}

func TestAFullDiskCostsNeitherRoutingNorTheLastRecording(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("ports:", "record: {file: recording}\nports:")
	r.start().stop()
	path := r.fill("recording")
	before, err := os.ReadFile(path)
	r.check(err)
	r.start().feedRatios(2)
	if after, err := os.ReadFile(path); err != nil || string(after) != string(before) {
		t.Errorf("the recording has gone from %d bytes to %d (%v)", len(before), len(after), err)
	}
}
