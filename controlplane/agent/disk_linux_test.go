package agent_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent/console"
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

func TestALinkChangeDoesNotWaitForTheDisk(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	target := r.followChassis()
	r.start()
	r.connect(1).announce(0, prefixes(0, 1)).end()
	r.connect(2).announce(0, prefixes(0, 1)).end()
	r.settle(2)

	// The next write of the state meets a full pipe.
	path := filepath.Join(filepath.Dir(r.path), "state", "changes.json.new")
	r.check(syscall.Mkfifo(path, 0o600))
	holder, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK, 0)
	r.check(err)
	filler, err := syscall.Open(path, syscall.O_WRONLY|syscall.O_NONBLOCK, 0)
	for err == nil {
		_, err = syscall.Write(filler, make([]byte, 4096))
	}
	r.check(syscall.Close(filler))
	changed := make(chan error, 1)
	go func() {
		changed <- console.Console{API: r.addresses.API, Out: io.Discard}.SetBudget(t.Context(), console.BudgetChange{Groups: new(9)})
	}()
	pipe, err := os.Open(path) // returns once the agent has opened it
	r.check(err)

	target.status <- &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: "DOWN"}}
	testbed.WaitFor(t, "the port to be left", func() bool { return r.ports(0) == "[1]" })
	r.check(errors.Join(pipe.Close(), syscall.Close(holder)))
	if <-changed == nil {
		t.Error("a change that could not be saved was accepted")
	}
}
