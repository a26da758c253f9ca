//go:build bmv2 && linux

package bmv2tests

import (
	"os"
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
	for _, page := range pages {
		if err := page.Run(t, true); err != nil {
			t.Error(err)
		}
	}
}
