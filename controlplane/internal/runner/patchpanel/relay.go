package patchpanel

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Relays stand in the middle of sessions that cross real cables, to give them jitter.
type Relays struct {
	mu     sync.Mutex
	queues map[*queue]bool
}

// Join carries messages between two connections until either ends, and closes both.
func (r *Relays) Join(a, b net.Conn, jitter Jitter) {
	var carrying sync.WaitGroup
	defer carrying.Wait()
	for side, way := range [][2]net.Conn{{a, b}, {b, a}} {
		q := &queue{
			jitter: &Jitter{jitter.Longest, 2*jitter.Seed + uint64(side)},
			send:   func(messages []byte) error { _, err := way[1].Write(messages); return err },
		}
		r.list(q, true)
		carrying.Go(func() {
			carry(bufio.NewReader(way[0]), q)
			a.Close()
			b.Close()
			q.discard()
			r.list(q, false)
		})
	}
}

func carry(in io.Reader, q *queue) {
	const lengthAt = 16 // RFC 4271 section 4.1
	for buffer := make([]byte, 1<<16); ; {
		if _, err := io.ReadFull(in, buffer[:wire.HeaderLen]); err != nil {
			return
		}
		message := buffer[:max(wire.HeaderLen, binary.BigEndian.Uint16(buffer[lengthAt:]))]
		if _, err := io.ReadFull(in, message[wire.HeaderLen:]); err != nil || q.pass(message) != nil {
			return
		}
	}
}

func (r *Relays) list(q *queue, in bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.queues == nil {
		r.queues = map[*queue]bool{}
	}
	r.queues[q] = true
	if !in {
		delete(r.queues, q)
	}
}

// Holding reports whether any update is being held back.
func (r *Relays) Holding() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for q := range r.queues {
		if q.waiting.Load() {
			return true
		}
	}
	return false
}
