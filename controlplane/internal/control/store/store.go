// Package store keeps JSON documents in etcd under one prefix, with a copy of
// them all in memory. Changes are serialisable, and a leader's are fenced.
package store

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/headgate/headgate/internal/wait"
)

const (
	// attemptTimeout is short, since a request that reached a dying member is never answered.
	attemptTimeout = 3 * time.Second
	retryPause     = 100 * time.Millisecond
	formatKey      = "format"
	// serialKey is written by every Update.
	serialKey = "serial"
)

// Dial returns a client of a cluster, in the clear where security is nil.
func Dial(endpoints []string, security *tls.Config) (*clientv3.Client, error) {
	retries := backoff.DefaultConfig
	retries.BaseDelay, retries.MaxDelay = retryPause, 2*time.Second
	return clientv3.New(clientv3.Config{
		Endpoints: endpoints, TLS: security, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 5 * time.Second,
		DialOptions: []grpc.DialOption{grpc.WithNoProxy(), grpc.WithConnectParams(grpc.ConnectParams{Backoff: retries, MinConnectTimeout: 5 * time.Second})},
	})
}

// Store is one application's data. Make its tables, then Load it, then keep Follow running.
type Store struct {
	// ID is random, and made with the data.
	ID      string
	client  *clientv3.Client
	prefix  string
	tables  map[string]mirror
	Leaders *Table[Leader]
	epochs  *Table[uint64]
	// updating saves this process's Updates from undoing each other.
	updating chan struct{}

	mu       sync.RWMutex
	revision int64
	changed  chan struct{}
}

// mirror is a table of any type. The store's lock is held.
type mirror interface {
	put(key string, kv *mvccpb.KeyValue) error
	drop(key string)
	keys() []string
}

type format struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
}

// ErrFormat is in the error for data that this program cannot read.
var ErrFormat = errors.New("the stored data is left as it is")

// Open marks a new store with its format version, and refuses one that has another.
func Open(ctx context.Context, client *clientv3.Client, prefix string, version int) (*Store, error) {
	f := format{version, strings.ToLower(rand.Text()[:10])}
	text, err := json.Marshal(f)
	if err != nil {
		return nil, err
	}
	key := prefix + formatKey
	answer, err := client.Txn(ctx).If(clientv3.Compare(clientv3.CreateRevision(key), "=", 0)).Then(clientv3.OpPut(key, string(text))).Else(clientv3.OpGet(key)).Commit()
	if err != nil {
		return nil, err
	}
	if !answer.Succeeded {
		f = (format{})
		if json.Unmarshal(answer.Responses[0].GetResponseRange().Kvs[0].Value, &f) != nil || f.Version != version {
			return nil, fmt.Errorf("%s has format version %d, and this program reads %d; %w", prefix, f.Version, version, ErrFormat)
		}
	}
	s := &Store{ID: f.ID, client: client, prefix: prefix, tables: map[string]mirror{}, updating: make(chan struct{}, 1), changed: make(chan struct{})}
	s.Leaders, s.epochs = NewTable[Leader](s, "leaders"), NewTable[uint64](s, "counters")
	return s, nil
}

// Load reads everything.
func (s *Store) Load(ctx context.Context) error {
	answer, err := s.client.Get(ctx, s.prefix, clientv3.WithPrefix())
	if err != nil {
		return err
	}
	var events []*clientv3.Event
	present := map[string]bool{}
	for _, kv := range answer.Kvs {
		events, present[string(kv.Key)] = append(events, &clientv3.Event{Type: clientv3.EventTypePut, Kv: kv}), true
	}
	for name, table := range s.tables {
		for _, key := range table.keys() {
			key = s.prefix + name + "/" + key
			if !present[key] {
				events = append(events, &clientv3.Event{Type: clientv3.EventTypeDelete, Kv: &mvccpb.KeyValue{Key: []byte(key)}})
			}
		}
	}
	return s.apply(events, answer.Header.Revision)
}

func (s *Store) apply(events []*clientv3.Event, revision int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range events {
		name, key, _ := strings.Cut(strings.TrimPrefix(string(e.Kv.Key), s.prefix), "/")
		switch table := s.tables[name]; {
		case table == nil:
		case e.Type == clientv3.EventTypeDelete:
			table.drop(key)
		default:
			if err := table.put(key, e.Kv); err != nil {
				return fmt.Errorf("%q: %w; %w", e.Kv.Key, err, ErrFormat)
			}
		}
	}
	s.revision = revision
	close(s.changed)
	s.changed = make(chan struct{})
	return nil
}

// Follow keeps the tables up to date until ctx ends, or it meets data that it cannot read.
func (s *Store) Follow(ctx context.Context) error {
	for ctx.Err() == nil {
		err := s.watch(ctx)
		if err == nil && wait.For(ctx, retryPause) {
			attempt, cancel := context.WithTimeout(ctx, 10*attemptTimeout)
			err = s.Load(attempt) // what we missed may have been compacted
			cancel()
		}
		if errors.Is(err, ErrFormat) {
			return err
		}
	}
	return nil
}

func (s *Store) watch(ctx context.Context) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for answer := range s.client.Watch(ctx, s.prefix, clientv3.WithPrefix(), clientv3.WithRev(s.revision+1)) {
		if n := len(answer.Events); n > 0 {
			if err := s.apply(answer.Events, answer.Events[n-1].Kv.ModRevision); err != nil {
				return err
			}
		}
	}
	return nil
}

// Changed returns a channel that the next change closes.
func (s *Store) Changed() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.changed
}

// Await returns once the condition holds. It looks after each change.
func (s *Store) Await(ctx context.Context, holds func() bool) error {
	for {
		changed := s.Changed()
		if holds() {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		}
	}
}

func (s *Store) reach(ctx context.Context, revision int64) error {
	return s.Await(ctx, func() bool {
		s.mu.RLock()
		defer s.mu.RUnlock()
		return s.revision >= revision
	})
}
