package slicespec

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[Fabric](t, manual.Read(t, "docs/guides/slices.md"))
}
