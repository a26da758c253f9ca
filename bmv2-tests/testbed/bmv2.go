package testbed

import (
	"os/exec"
	"sync"
	"testing"

	"github.com/headgate/headgate/internal/bmv2"
)

const bmv2Missing = bmv2.Program + ` is not on PATH, and the build tag bmv2 asks for it.
Install the p4lang-bmv2 package, or run inside the p4lang/behavioral-model image;
https://github.com/p4lang/behavioral-model has both. "make test" runs the same
packet tests on the embedded switch, and needs nothing.`

type bmv2Target struct {
	outbox
	config bmv2.Config

	mu      sync.Mutex
	running *bmv2.Switch // nil when stopped
	log     string
}

// StartBMv2 starts simple_switch_grpc, whatever the build tags. It fails the test if there is none.
func StartBMv2(tb testing.TB) Target {
	tb.Helper()
	if _, err := exec.LookPath(bmv2.Program); err != nil {
		tb.Fatal(bmv2Missing)
	}
	b := &bmv2Target{outbox: outbox{tb: tb}}
	b.config = bmv2.Config{Dir: tb.TempDir(), CPUPort: 510, OnFrame: func(f Frame) { b.add(f) }}
	if err := b.config.FreeAddresses(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if b.Stop(); tb.Failed() {
			tb.Logf("the output of %s ends:\n%s", bmv2.Program, b.log)
		}
	})
	b.Restart()
	return b
}

func (b *bmv2Target) Address() string { return b.config.Address }

func (b *bmv2Target) Restart() {
	b.tb.Helper()
	b.Stop()
	b.mu.Lock()
	defer b.mu.Unlock()
	var err error
	if b.running, err = bmv2.Start(b.config); err != nil {
		b.tb.Fatal(err)
	}
}

func (b *bmv2Target) whileRunning(f func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running == nil {
		return
	}
	if err := f(); err != nil {
		b.tb.Errorf("%s: %v", bmv2.Program, err)
	}
}

func (b *bmv2Target) Stop() {
	b.whileRunning(func() error {
		b.log, b.running = b.running.Stop(), nil
		return nil
	})
}

func (b *bmv2Target) Send(f Frame) { b.whileRunning(func() error { return b.running.Send(f) }) }

func (b *bmv2Target) Exchange(frames ...Frame) []Frame {
	b.whileRunning(func() error { return b.running.Exchange(frames...) })
	return b.takeAll()
}
