//go:build bmv2 && linux

package bmv2tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestManualOnBmv2(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("SKIPPED: the manual's commands for bmv2 need root, for their network namespaces")
	}
	t.Setenv("PATH", filepath.Dir(buildHeadgate(t))+":"+os.Getenv("PATH"))
	pages := slices.DeleteFunc(manual.Pages(t), func(p manual.Page) bool {
		return !slices.ContainsFunc(p.Blocks, func(b manual.Block) bool { return b.Bmv2 })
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
