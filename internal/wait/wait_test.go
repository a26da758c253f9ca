package wait

import (
	"context"
	"testing"
	"time"
)

func TestASignalWakesOnce(t *testing.T) {
	s := NewSignal()
	s.Raise()
	s.Raise()
	if !Until(t.Context(), s, Forever) || len(s) != 0 {
		t.Error("it did not wake, or is still raised")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if Until(ctx, s, Forever) || For(ctx, Forever) {
		t.Error("a context that has ended counts as lasting")
	}
}

func TestBackoffDoublesAndStartsAfresh(t *testing.T) {
	b := Backoff{First: 100, Last: 500}
	for i, c := range []struct{ lasted, most time.Duration }{{0, 100}, {0, 200}, {500, 400}, {0, 500}, {0, 500}, {501, 100}} {
		if got := b.After(c.lasted); got > c.most || got < c.most*3/4 {
			t.Errorf("pause %d is %v, want %v less up to a quarter", i, got, c.most)
		}
	}
}
