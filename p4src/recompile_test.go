//go:build bmv2

package p4src

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path"
	"testing"

	"github.com/headgate/headgate/p4src/internal/p4c"
)

func TestRecompilingChangesNothing(t *testing.T) {
	files, err := p4c.Compile(t.Context(), ".")
	if errors.Is(err, exec.ErrNotFound) {
		t.Skipf("NOT RUN: the pipeline was not recompiled: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	for name, fresh := range files {
		committed, err := os.ReadFile(path.Join(p4c.V1Model.Folder, name))
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(fresh, committed) {
			t.Errorf("p4c now gives another %s: the source or the version of p4c has changed; run `make p4`", name)
		}
	}
}
