package rib

import "testing"

// Whoever waits for a fabric to settle has no other sign of a backlog.
func TestTheSummaryTellsOfABacklog(t *testing.T) {
	l := pacedLab(t)
	l.PeerDown(l.now, id(1), false)
	if l.Commit(l.now); !l.Summary().Deciding {
		t.Error("the peer's paths are still there, and the summary does not say so")
	}
	if l.settle(); l.Summary().Deciding {
		t.Error("it has settled, and the summary says that it is deciding")
	}
}
