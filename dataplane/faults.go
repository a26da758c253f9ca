package dataplane

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Faults is what the target refuses, of the things that forwarding or the CPU's packets depend on.
// Each field gives the cause, or is empty.
type Faults struct {
	// Setup is an entry for a port or a trap to the CPU.
	Setup string
	// Writes is a route, or something that routes point at. A group that the target
	// has no room for is no fault, since the budget then makes do with fewer.
	Writes string
	// Packets is a packet-out.
	Packets string
}

// Faults takes as long as [Plane.Status] only after a refusal.
func (p *Plane) Faults() Faults { return p.refusals.faults(time.Now(), p.Status) }

const (
	// A refused write is tried again within 2 s, so one that is not heard of for this long has gone in, or is no longer wanted.
	writeQuiet = 10 * time.Second
	// Nothing acknowledges a packet-out. They count as taken once more have been sent, and none refused for this long.
	packetQuiet = 30 * time.Second
)

// refusals keeps the last of each kind. It has a lock of its own, so that packets never wait for the budget.
type refusals struct {
	streamErrors atomic.Uint64

	mu                          sync.Mutex
	setup, write, full, packet  string
	writeAt, packetAt, loggedAt time.Time
	sentAt                      time.Time
}

func (r *refusals) newSession() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.packet, r.loggedAt = "", time.Time{}
}

func (r *refusals) setSetup(fault error) (changed bool) {
	cause := ""
	if fault != nil {
		cause = fault.Error()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	changed, r.setup = cause != r.setup, cause
	return changed
}

func (r *refusals) refusedWrite(now time.Time, cause string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.write, r.writeAt = cause, now
}

// wrote passes over what could not be deleted, unless it is a route: no packet reaches the rest.
func (r *refusals) wrote(now time.Time, batch []budget.Op, cause string) {
	refused, full := false, false
	for i := range batch {
		op := &batch[i]
		refused = refused || op.Outcome == budget.Refused && (op.Verb != budget.Delete || op.Object == budget.Route)
		full = full || op.Outcome == budget.Full && (op.Object == budget.Route || op.Object == budget.NextHop)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if refused {
		r.write, r.writeAt = cause, now
	}
	if full {
		r.full = cause
	}
}

func (r *refusals) sentPacket(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sentAt = now
}

// refusedPacket says whether to log it.
func (r *refusals) refusedPacket(now time.Time, cause string, isFault bool) bool {
	r.streamErrors.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	news := now.Sub(r.loggedAt) >= logPause || isFault && r.packet == ""
	if news {
		r.loggedAt = now
	}
	if isFault {
		r.packet, r.packetAt = cause, now
	}
	return news
}

func (p *Plane) streamError(e *p4rt.StreamError) {
	code := codes.Code(e.GetCanonicalCode())
	// PINS refuses a packet for a port with no link, which says nothing of the other ports.
	linkDown := strings.Contains(e.GetMessage(), "Link not up")
	if p.refusals.refusedPacket(time.Now(), fmt.Sprintf("the target refused a packet-out: %v: %s", code, e.GetMessage()), !linkDown) {
		p.cfg.Logger.Error("the target refused a packet-out", "code", code.String(), "cause", e.GetMessage(), "stream_errors", p.refusals.streamErrors.Load())
	}
}

func (r *refusals) faults(now time.Time, status func() Status) Faults {
	r.mu.Lock()
	if now.Sub(r.writeAt) >= writeQuiet {
		r.write = ""
	}
	if now.Sub(r.packetAt) >= packetQuiet && r.sentAt.After(r.packetAt) {
		r.packet = ""
	}
	f, write, full := Faults{Setup: r.setup, Packets: r.packet}, r.write, r.full
	r.mu.Unlock()
	if write == "" && full == "" {
		return f
	}
	switch s := status(); {
	case write != "" && !s.Settled:
		f.Writes = write
	case full != "" && s.Waiting > 0 && slices.ContainsFunc(s.Resources, isLearnedAndFull):
		f.Writes = fmt.Sprintf("%s; %d routes wait for room", full, s.Waiting)
	}
	return f
}

// isLearnedAndFull passes over the tables whose lack of room keeps no route out.
func isLearnedAndFull(r fib.Resource) bool {
	return r.Learned && r.Used >= r.Capacity && r.Name != fib.Groups && r.Name != fib.Members && r.Name != fib.Classes
}
