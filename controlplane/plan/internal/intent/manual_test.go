package intent

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	type file struct {
		Intent spec `yaml:"intent"`
	}
	manual.CheckKeys[file](t, manual.Read(t, "docs/reference/scenarios.md").Section(t, "Intents"), "intent.destination")
}
