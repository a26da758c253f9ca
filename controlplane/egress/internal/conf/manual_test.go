package conf

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[Config](t, manual.Read(t, "docs/guides/egress.md"))
}
