package linkstate

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[graphFile](t, manual.Read(t, "docs/guides/linkstate.md").Section(t, "Routes from a file"))
}
