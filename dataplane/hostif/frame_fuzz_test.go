package hostif

import (
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
)

// FuzzFrameFor wants a datagram of the kernel's to come back out of the frame that it is put in, labelled or not.
func FuzzFrameFor(f *testing.F) {
	f.Add(uint32(0), datagram("192.0.2.1", "10.0.2.2", 1))
	f.Add(uint32(1000), datagram("2001:db8::1", "fd00:2::2", 9))
	f.Fuzz(func(t *testing.T, label uint32, d []byte) {
		from, to, ttl, ok := addresses(d)
		if !ok {
			return
		}
		p, ok := parse(fib.Packet{Frame: frameFor(fib.NextHop{Label: fib.Label(label) % (fib.MaxLabel + 1)}, hostMAC, d)})
		if p.revealsRouter(); !ok || p.from != from || p.to != to || p.ttl != ttl || string(p.datagram()) != string(d) {
			t.Errorf("% x comes back as %+v", d, p)
		}
	})
}
