package slicectl

import (
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

func TestTheMeterPredictsTheLastWindow(t *testing.T) {
	m, at := NewMeter(4*time.Second), slicespec.Place{Member: slicespec.Member{Name: "leaf"}, Block: &slicespec.Block{Name: "a"}}
	now, toB, toC := time.Unix(0, 0), uint64(0), uint64(0)
	send := func(seconds int, b, c uint64) {
		for range seconds {
			now, toB, toC = now.Add(time.Second), toB+b*125_000_000, toC+c*125_000_000
			m.Note(at, now, slicespec.Traffic{At: now, Bytes: map[string]uint64{"b": toB, "c": toC}})
		}
	}
	want := func(why string, b, c float64) {
		t.Helper()
		if got := m.Demands(); !slices.Equal(got, []Demand{{"a", "b", b}, {"a", "c", c}}) {
			t.Errorf("%s: %v, want %v and %v", why, got, b, c)
		}
	}
	send(2, 300, 100)
	want("before a window is full", 300, 100)
	send(9, 300, 100)
	send(2, 100, 300)
	want("halfway through a shift", 200, 200)
	send(4, 201, 200)
	want("after a change too small to plan for", 200, 200)
	send(9, 0, 0)
	want("in silence", 200, 200)
	toB, toC = 0, 0
	send(2, 10, 30)
	want("after the switch's restart", 10, 30)
}
