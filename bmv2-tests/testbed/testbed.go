// Package testbed starts a P4Runtime target for a test: the embedded switch,
// real bmv2 or Tofino's model. It is only for Headgate's own tests, and its names may change.
package testbed

import (
	"net"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// DeviceID is that of every target but Tofino's model.
const DeviceID = 1

// Beside the ports 1 to 8, every target has these.
const (
	UnroutedPort fib.Port = 40
	MarkerPort   fib.Port = 60
)

// patience is how long anything may take on a loaded machine. Tofino's driver takes minutes to fill a selector.
var patience = map[bool]time.Duration{false: time.Minute, true: 5 * time.Minute}[OnTofino]

// Frame is an Ethernet frame at a port.
type Frame = softswitch.Frame

// Target is a switch on loopback that starts with no pipeline, and is stopped
// when the test ends. Its methods are safe for concurrent use, and report their
// own faults to the test.
type Target interface {
	// Address is where it serves P4Runtime.
	Address() string
	// Exchange puts frames in, waits until the switch is done with them, and
	// returns all that has left its ports and was not yet received. The order
	// holds within a port. A stopped switch loses every frame.
	Exchange(frames ...Frame) []Frame
	// Send puts a frame in and does not wait. bmv2 drops what its queues of 64 cannot hold.
	Send(frame Frame)
	// Receive waits for the next frame to leave, such as a packet-out.
	Receive() Frame
	// Stop ends the switch as a power cut would.
	Stop()
	// Restart stops the switch if it runs, and starts it empty at the same address.
	Restart()
}

// Start starts real bmv2 under the build tag bmv2, Tofino's model under the tag tofino, and otherwise
// the embedded switch with config. bmv2 has none of those settings, and enforces no capacity of a selector.
// The model may still hold the last test's pipeline.
func Start(tb testing.TB, config softswitch.Config) Target {
	tb.Helper()
	if OnTofino {
		return startTofino(tb)
	}
	if OnBMv2 {
		return StartBMv2(tb)
	}
	return StartEmbedded(tb, config)
}

func listen(tb testing.TB, address string) net.Listener {
	tb.Helper()
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", address)
	if err != nil {
		tb.Fatal(err)
	}
	return listener
}

// WaitFor fails the test unless the condition comes true within a minute.
func WaitFor(tb testing.TB, what string, condition func() bool) bool {
	tb.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Errorf("gave up waiting for %s", what)
			return false
		}
	}
	return true
}

// outbox holds the frames that have left a switch.
type outbox struct {
	tb     testing.TB
	mu     sync.Mutex
	frames []Frame
}

func (o *outbox) add(frames ...Frame) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.frames = append(o.frames, frames...)
}

func (o *outbox) takeAll() []Frame {
	o.mu.Lock()
	defer o.mu.Unlock()
	frames := o.frames
	o.frames = nil
	return frames
}

// Receive implements [Target].
func (o *outbox) Receive() (frame Frame) {
	o.tb.Helper()
	WaitFor(o.tb, "a frame", func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		if len(o.frames) == 0 {
			return false
		}
		frame, o.frames = o.frames[0], o.frames[1:]
		return true
	})
	return frame
}
