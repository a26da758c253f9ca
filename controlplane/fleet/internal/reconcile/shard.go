// Package reconcile follows the agents of one shard, and drives each to its intent.
package reconcile

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/wait"
)

// publishPause lets reports gather, so that a storm in the fabric is few writes to etcd.
const publishPause = 20 * time.Millisecond

// Shard is the switches that one leader drives.
type Shard struct {
	fleet *state.Fleet
	Options

	// clients has the connection to each agent, by name.
	clients sync.Map

	mu sync.Mutex
	// touched is the switches whose intent has changed, and unsent the reports that etcd lacks. A nil one is to go.
	touched map[string]bool
	unsent  map[string]*state.Report
	// Each is signalled when its map gains something.
	onTouched, onUnsent wait.Signal
}

// Options says which shard, and how its agents are reached.
type Options struct {
	Index int
	TLS   *tls.Config
	// Heartbeat is how often an agent must speak. After three silent ones it is unreachable.
	Heartbeat time.Duration
	Log       *slog.Logger
	// OnWrite is told how long each accepted change took, there and back.
	OnWrite func(time.Duration)
}

// New must come before the fleet is loaded.
func New(fleet *state.Fleet, o Options) *Shard {
	s := &Shard{
		fleet: fleet, Options: o, touched: map[string]bool{}, unsent: map[string]*state.Report{},
		onTouched: wait.NewSignal(), onUnsent: wait.NewSignal(),
	}
	fleet.Intents.OnChange = s.touch
	return s
}

// Client lends the connection to an agent, for reading, if this process has one.
func (s *Shard) Client(name string) (gnmi.GNMIClient, bool) {
	held, _ := s.clients.Load(name)
	client, ok := held.(gnmi.GNMIClient)
	return client, ok
}

func (s *Shard) touch(name string) {
	if s.fleet.ShardOf(name) != s.Index {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.touched[name] = true
	s.onTouched.Raise()
}

// Lead drives the switches until ctx ends.
func (s *Shard) Lead(ctx context.Context, term *store.Term) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	clear(s.unsent)
	tasks.Go(func() { s.publish(ctx, term) })
	for _, name := range append(s.fleet.Intents.Keys(), s.fleet.Reports.Keys()...) {
		s.touch(name)
	}
	for links := map[string]*link{}; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.onTouched:
		}
		s.mu.Lock()
		touched := s.touched
		s.touched = map[string]bool{}
		s.mu.Unlock()
		for name := range touched {
			intent, wanted := s.fleet.Intents.Get(name)
			if l := links[name]; l != nil && l.address == intent.Address {
				l.wake.Raise()
				continue
			} else if l != nil {
				l.stop()
				delete(links, name)
			}
			if wanted {
				links[name] = s.startLink(ctx, &tasks, term, name, intent.Address)
			} else {
				s.queue(name, nil)
			}
		}
	}
}

func (s *Shard) queue(name string, report *state.Report) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsent[name] = report
	s.onUnsent.Raise()
}

func (s *Shard) publish(ctx context.Context, term *store.Term) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.onUnsent:
		}
		tx := s.takeReports()
		for err := s.fleet.Publish(ctx, term, tx); err != nil; err = s.fleet.Publish(ctx, term, tx) {
			if ctx.Err() != nil || errors.Is(err, store.ErrDeposed) {
				return
			}
			s.Log.Error("storing the state of switches", "error", err)
			if errors.Is(err, store.ErrTooLarge) || !wait.For(ctx, time.Second) {
				break
			}
		}
		if !tx.Full() {
			wait.For(ctx, publishPause)
		}
	}
}

func (s *Shard) takeReports() *store.Txn {
	s.mu.Lock()
	defer s.mu.Unlock()
	tx := new(store.Txn)
	for name, report := range s.unsent {
		if tx.Full() {
			s.onUnsent.Raise()
			break
		}
		if delete(s.unsent, name); report == nil {
			s.fleet.Reports.Delete(tx, name)
		} else {
			s.fleet.Reports.Put(tx, name, *report)
		}
	}
	return tx
}
