package lldp

import (
	"testing"
	"time"
	"unicode/utf8"

	"github.com/headgate/headgate/dataplane/fib"
)

func TestAPortKeepsFewNeighborsForTheirTime(t *testing.T) {
	var p Port
	now := time.Now()
	for n := range byte(100) {
		p.Receive(now, Frame(fib.MAC{2, 0, 0, 0, 0, n}, "Spine1.example.net", "swp1", time.Second))
	}
	if len(p) != MostNeighbors || !p[0].Is("spine1", "swp1") || p[0].Is("spine1", "swp2") || p[0].Is("spine", "") {
		t.Errorf("it has %+v", p)
	}
	if p.Expire(now.Add(5 * time.Second)); len(p) > 0 {
		t.Errorf("after their time it has %+v", p)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(Frame(fib.MAC{2}, "a", "b", time.Second))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var p Port
		if p.Receive(time.Now(), frame) && !utf8.ValidString(p[0].System+p[0].Port+p[0].Chassis) {
			t.Errorf("it has %q", p)
		}
	})
}
