package testbed

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/headgate/headgate/dataplane/softswitch"
)

// Embedded is the embedded switch as a [Target].
type Embedded struct {
	outbox
	config  softswitch.Config
	address string
	stopped atomic.Bool
	current atomic.Pointer[softswitch.Switch]
	serving sync.WaitGroup
}

// StartEmbedded starts the embedded switch, whatever the build tags.
func StartEmbedded(tb testing.TB, config softswitch.Config) *Embedded {
	tb.Helper()
	e := &Embedded{outbox: outbox{tb: tb}, config: config}
	e.config.DeviceID = DeviceID
	e.config.OnPacketOut = func(f Frame) { e.add(f) }
	e.address = e.start("127.0.0.1:0")
	tb.Cleanup(e.Stop)
	return e
}

func (e *Embedded) start(address string) string {
	e.tb.Helper()
	s, err := softswitch.New(e.config)
	if err != nil {
		e.tb.Fatal(err)
	}
	listener := listen(e.tb, address)
	e.current.Store(s)
	e.stopped.Store(false)
	e.serving.Go(func() {
		if err := s.Serve(listener); err != nil {
			e.tb.Error(err)
		}
	})
	return listener.Addr().String()
}

// Switch returns the switch that was started last.
func (e *Embedded) Switch() *softswitch.Switch { return e.current.Load() }

// Address implements [Target].
func (e *Embedded) Address() string { return e.address }

func (e *Embedded) inject(frame Frame) []Frame {
	if e.stopped.Load() {
		return nil
	}
	return e.Switch().Inject(frame.Port, frame.Data)
}

// Send implements [Target].
func (e *Embedded) Send(frame Frame) { e.add(e.inject(frame)...) }

// Exchange implements [Target].
func (e *Embedded) Exchange(frames ...Frame) []Frame {
	out := e.takeAll()
	for _, f := range frames {
		out = append(out, e.inject(f)...)
	}
	return out
}

// Stop implements [Target].
func (e *Embedded) Stop() {
	e.stopped.Store(true)
	e.Switch().Close()
	e.serving.Wait()
}

// Restart implements [Target].
func (e *Embedded) Restart() {
	e.Stop()
	e.start(e.address)
}
