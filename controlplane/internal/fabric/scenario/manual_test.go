package scenario

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[file](t, manual.Read(t, "docs/reference/scenarios.md").Before(t, "Intents"), "rpas", "slicing.quota", "slicing.slices")
}
