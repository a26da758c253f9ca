//go:build bmv2 && linux

package bmv2tests

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

const fabricTutorial = "docs/tutorials/fabric.md"

// It has a network of its own for the default ports, so it can run beside the other tests.
func TestTheFabricTutorial(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("SKIPPED: the tutorial's lab needs root, for its network namespaces")
	}
	t.Parallel()
	pages := manual.Pages(t)
	page := pages[slices.IndexFunc(pages, func(p manual.Page) bool { return p.Path == fabricTutorial })]
	err := manual.Isolate(t, func() {
		// This is a process of its own, so no other test sees the change.
		if err := cmp.Or(os.Setenv("PATH", filepath.Dir(buildHeadgate(t))+":"+os.Getenv("PATH")), page.Run(t, true)); err != nil { //nolint:usetesting // it refuses parallel tests
			t.Error(err)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestManualOnBmv2(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("SKIPPED: the manual's commands for bmv2 need root, for their network namespaces")
	}
	t.Setenv("PATH", filepath.Dir(buildHeadgate(t))+":"+os.Getenv("PATH"))
	pages := slices.DeleteFunc(manual.Pages(t), func(p manual.Page) bool {
		return p.Path == fabricTutorial || !slices.ContainsFunc(p.Blocks, func(b manual.Block) bool { return b.Bmv2 })
	})
	if len(pages) == 0 {
		t.Error("no page has commands for bmv2")
	}
	t.Cleanup(func() { // what the deploy tutorial leaves if it fails halfway
		if out, err := exec.Command("sh", "../examples/frr-fabric/fabric.sh", "down").CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	})
	for _, page := range pages {
		if err := page.Run(t, true); err != nil {
			t.Error(err)
		}
	}
}
