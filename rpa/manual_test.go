package rpa

import (
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[Document](t, manual.Read(t, "docs/reference/rpa.md"))
}
