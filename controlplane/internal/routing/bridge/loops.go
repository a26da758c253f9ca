package bridge

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// ProbeInterval is how often each link should send a probe, blocked or not.
const ProbeInterval = time.Second

// A link is opened again once its loop has not been seen for so long.
const blockTime = 5 * ProbeInterval

// Place is a link in a VLAN.
type Place struct {
	VLAN fib.VLAN
	Link fib.Port
}

// probe goes to a multicast address of local scope, which every bridge floods.
type probe struct {
	To, From  fib.MAC
	EtherType uint16
	Secret    [16]byte
	Origin    Place
}

var probeAddress = fib.MAC{0x03, 0, 0, 0, 0x68, 0x67}

const probeType = 0x88b5

// Loops finds the links by which a VLAN's frames come back, and blocks one end of each such loop.
type Loops struct {
	// Secret tells our probes from those of a switch with the same MAC. Each link has its own form of it, so that a host cannot speak for another.
	Secret [16]byte

	blocked map[Place]Block
}

// Block is why a link is blocked.
type Block struct {
	// Other is the link that sent what it received, or the reverse. It may be the same one.
	Other fib.Port
	Seen  time.Time
}

func (l *Loops) secretOf(at Place) [16]byte {
	sum := sha256.Sum256(fmt.Append(l.Secret[:len(l.Secret):len(l.Secret)], at))
	return [16]byte(sum[:])
}

// Probe is the frame that a link sends, from the VLAN's MAC.
func (l *Loops) Probe(from Place, mac fib.MAC) []byte {
	frame, _ := binary.Append(nil, binary.BigEndian, probe{probeAddress, mac, probeType, l.secretOf(from), from}) // it has a fixed size
	return frame
}

// Receive takes a probe that has come back, and returns the link that is newly blocked for it, if any.
func (l *Loops) Receive(now time.Time, at Place, frame []byte) (_ Place, isNew bool) {
	var p probe
	if _, err := binary.Decode(frame, binary.BigEndian, &p); err != nil || p.Origin.VLAN != at.VLAN || p.Secret != l.secretOf(p.Origin) {
		return at, false
	}
	// Of any links that reach each other, the lowest stays open.
	loser := Place{at.VLAN, max(at.Link, p.Origin.Link)}
	_, known := l.blocked[loser]
	if l.blocked == nil {
		l.blocked = map[Place]Block{}
	}
	l.blocked[loser] = Block{min(at.Link, p.Origin.Link), now}
	return loser, !known
}

// Expire returns the links that are open again.
func (l *Loops) Expire(now time.Time) (opened []Place) {
	for at, b := range l.blocked {
		if now.Sub(b.Seen) >= blockTime {
			opened = append(opened, at)
			delete(l.blocked, at)
		}
	}
	return opened
}

// Blocked says whether a link is.
func (l *Loops) Blocked(at Place) (Block, bool) {
	b, ok := l.blocked[at]
	return b, ok
}
