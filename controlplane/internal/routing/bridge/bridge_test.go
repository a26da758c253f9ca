package bridge

import (
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

func TestAStationIsDoubtedAndThenForgotten(t *testing.T) {
	s, now := Stations{Limit: 1}, time.Now()
	host := fib.Station{VLAN: 1, MAC: fib.MAC{2}, Link: 3}
	after := func(d time.Duration) []fib.Station {
		now = now.Add(d)
		return s.Age(now, func(fib.Station) time.Duration { return time.Minute })
	}
	s.Hear(now, host)
	if early, half := after(29*time.Second), after(time.Second); early != nil || len(half) != 1 || !half[0].Doubted || !s.Hear(now, host) {
		t.Errorf("got %v, and then %v", early, half)
	}
	if kept, gone := after(59*time.Second), after(time.Second); kept[0].Gone || !gone[0].Gone || s.Len() != 0 {
		t.Errorf("got %v, and then %v", kept, gone)
	}
}

// A host sees the probes of its own link, and can have no other blocked with them.
func FuzzProbe(f *testing.F) {
	own := new(Loops).Probe(Place{1, 3}, fib.MAC{2})
	f.Add(own)
	f.Add(append(own[:len(own)-1:len(own)-1], 9))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if at, blocked := new(Loops).Receive(time.Now(), Place{1, 3}, frame); blocked && at.Link != 3 {
			t.Errorf("%v is blocked", at)
		}
	})
}
