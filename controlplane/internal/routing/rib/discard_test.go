package rib

import "testing"

func TestDiscardNextHop(t *testing.T) {
	const discard = "198.18.0.1"
	l := newLab(t, 2)
	own := func(p string, drops bool) {
		l.configure(func(c *Config) { c.Originate = []Originated{{Prefix: prefix(p), Discard: drops}} })
	}
	l.announce(1, dst, via(discard))
	own(discard+"/32", false)
	l.want(l.explains(dst), "next-hop/own-prefix")
	own("198.18.0.0/24", true)
	l.want(l.explains(dst), "next-hop/own-prefix")

	own(discard+"/32", true)
	l.want(l.forwards(dst), "drop")
	l.announce(2, "203.0.113.0/24", via(prefix(dst).Addr().Next().String()))
	l.want(l.forwards("203.0.113.0/24"), "drop")

	l.announce(2, dst)
	l.want(l.explains(dst), "best multipath")
	l.want(l.forwards(dst), "2:1")
}
