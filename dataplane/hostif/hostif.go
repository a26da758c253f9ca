// Package hostif shows a switch's ports to the Linux kernel, each as a TAP that
// packet-ins and packet-outs feed. The kernel then speaks ARP, ND, ICMP and TCP
// through the pipeline, and a [Host] reports the neighbours that it finds.
//
// The kernel never forwards. The few packets that the switch cannot finish, for
// a host that is not resolved or with no TTL left, are dealt with here.
package hostif

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

// Switch is the CPU port of a switch, such as a dataplane.Plane.
type Switch interface {
	SendPacket(port fib.Port, frame []byte) error
	ReceivePackets(f func(fib.Packet)) (stop func())
}

// Options is what a [Host] is wired to.
type Options struct {
	Switch Switch
	// Route says where the switch's own packets to a distant address go.
	Route func(to netip.Addr) (fib.NextHop, bool)
	// Lasting leaves the ports' interfaces in place when the host closes, for the sake of other daemons on them.
	Lasting bool
	// Logger is nil for silence.
	Logger *slog.Logger
}

const (
	tick = 250 * time.Millisecond
	// strayQueue is how many packets that are not the kernel's may wait.
	strayQueue = 512
	maxFrame   = 1 << 16
)

// kernel is the network stack behind the interfaces.
type kernel interface {
	// configure makes the devices of next, given that those of old are there.
	// It fills in next's, and closes those that next lacks only where it succeeds.
	configure(old, next *layout) error
	setCarrier(p *port, up bool) error
	// solicit has a neighbour resolved, or confirmed.
	solicit(p *port, address netip.Addr)
	// suggest enters a neighbour that has yet to be confirmed.
	suggest(p *port, n Neighbor)
	// watch reports every entry, and then each change, until ctx ends or some were missed.
	watch(ctx context.Context, report func(entry)) error
	close(l *layout)
}

// Host is the kernel's side of one switch. Its methods are safe for concurrent use.
type Host struct {
	options Options
	kernel  kernel
	layout  atomic.Pointer[layout]
	strays  chan fib.Packet
	changed wait.Signal
	// mute says that the last packet-out failed, so a neighbour's silence proves nothing.
	mute    atomic.Bool
	readers sync.WaitGroup
	relayed *rate.Limiter

	mu   sync.Mutex
	down map[fib.Port]bool
	neighborTable
	gleaner
}

// Open returns a host with no interfaces. They need Linux and CAP_NET_ADMIN,
// and one network namespace can have those of one switch.
func Open(options Options) (*Host, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	k, err := openKernel(options.Logger, options.Lasting)
	if err != nil {
		return nil, err
	}
	return newHost(k, options), nil
}

func newHost(k kernel, options Options) *Host {
	h := &Host{
		options: options, kernel: k, strays: make(chan fib.Packet, strayQueue), changed: wait.NewSignal(), down: map[fib.Port]bool{},
		neighborTable: neighborTable{known: map[netip.Addr]*neighbor{}}, gleaner: gleaner{waiting: map[netip.Addr]*waiters{}, onPort: map[fib.Port]int{}},
		relayed: rate.NewLimiter(relayRate, relayRate/4),
	}
	h.layout.Store(newLayout(Config{}))
	return h
}

// Configure makes, changes and removes interfaces. Those that stay keep their
// neighbours and connections. After an error, the former configuration undoes what was done.
func (h *Host) Configure(config Config) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	old, next := h.layout.Load(), newLayout(config)
	if err := h.kernel.configure(old, next); err != nil {
		return err
	}
	h.layout.Store(next)
	for id, p := range next.ports {
		if old.ports[id] == nil {
			delete(h.down, id)
			h.read(p.device, func(frame []byte) { h.send(id, frame) })
		}
	}
	if old.fabric == nil {
		h.read(next.fabric, h.route)
	}
	for address, n := range h.known {
		if p := next.portOf(address); p == nil || p.ID != n.Port {
			h.forget(n)
		}
	}
	return nil
}

// read hands on what the kernel sends through a device, until that is closed.
func (h *Host) read(device io.Reader, f func([]byte)) {
	h.readers.Go(func() {
		buffer := make([]byte, maxFrame)
		for {
			n, err := device.Read(buffer)
			if err != nil {
				h.options.Logger.Debug("a host interface has closed", "cause", err)
				return
			}
			f(append([]byte(nil), buffer[:n]...))
		}
	})
}

func (h *Host) send(port fib.Port, frame []byte) {
	h.mute.Store(h.options.Switch.SendPacket(port, frame) != nil)
}

// SetCarrier tells the kernel whether a port has a link. Ports start with one.
func (h *Host) SetCarrier(id fib.Port, up bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	p := h.layout.Load().ports[id]
	if p == nil || h.down[id] == !up {
		return
	}
	h.down[id] = !up
	if err := h.kernel.setCarrier(p, up); err != nil {
		h.options.Logger.Warn("cannot set a host interface's carrier", "interface", Name(id), "error", err)
	}
}

// Run carries packets to the kernel and follows its neighbours, until ctx ends. Call it once.
func (h *Host) Run(ctx context.Context) {
	defer h.options.Switch.ReceivePackets(h.receive)()
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { h.followKernel(ctx) })
	tasks.Go(func() { h.discover(ctx) })
	tasks.Go(func() { h.advertise(ctx) })
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case packet := <-h.strays:
			h.stray(packet)
		case now := <-ticker.C:
			h.tendNeighbors(now)
			h.giveUp(now)
		}
	}
}

func (h *Host) followKernel(ctx context.Context) {
	for {
		err := h.kernel.watch(ctx, h.observe)
		if ctx.Err() != nil {
			return
		}
		h.options.Logger.Warn("reading the kernel's neighbours afresh", "cause", cmp.Or(err, errors.New("the subscription ended")))
		h.doubtAll()
		wait.For(ctx, tick)
	}
}

// Close removes the interfaces, with their addresses and routes. It waits for
// a packet-out that is under way.
func (h *Host) Close() {
	h.mu.Lock()
	h.kernel.close(h.layout.Swap(newLayout(Config{})))
	h.mu.Unlock()
	h.readers.Wait()
}
