package store

import (
	"context"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

const epochKey = "epoch"

// Session is a process's proof of life. What it holds goes when it ends.
type Session struct {
	store *Store
	lease *concurrency.Session
}

// Leader is who holds a post.
type Leader struct {
	Name string `json:"name"`
	// Epoch is above that of every earlier term, of any post.
	Epoch uint64 `json:"epoch"`
}

// Term is one spell as a leader.
type Term struct {
	Leader
	post     string
	revision int64
}

// Join starts a session, which ends once etcd has not heard from it for ttl.
func (s *Store) Join(ctx context.Context, ttl time.Duration) (*Session, error) {
	var grant *clientv3.LeaseGrantResponse
	err := persist(ctx, func(ctx context.Context) (err error) {
		grant, err = s.client.Grant(ctx, int64((ttl+time.Second-1)/time.Second))
		return err
	})
	if err != nil {
		return nil, err
	}
	lease, err := concurrency.NewSession(s.client, concurrency.WithLease(grant.ID), concurrency.WithContext(ctx))
	return &Session{s, lease}, err
}

// Done is closed once the session can no longer be counted on.
func (s *Session) Done() <-chan struct{} { return s.lease.Done() }

// Leave ends the session at once, so that no successor has to wait.
func (s *Session) Leave() {
	s.lease.Orphan()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = s.store.client.Revoke(ctx, s.lease.Lease()) // failing that, it expires
}

// Campaign waits until a post is free, and takes it for as long as the session lasts.
func (s *Session) Campaign(ctx context.Context, post, name string) (*Term, error) {
	leaders, term := s.store.Leaders, &Term{post: post}
	for {
		if err := s.store.Await(ctx, func() bool { _, held := leaders.Get(post); return !held }); err != nil {
			return nil, err
		}
		err := s.store.Update(ctx, nil, func(tx *Txn) error {
			if _, held := leaders.Get(post); !held {
				// The clock keeps epochs rising after etcd is restored from a backup.
				last, _ := s.store.epochs.Get(epochKey)
				term.Leader = Leader{name, max(last+1, uint64(time.Now().UnixMilli()))}
				s.store.epochs.Put(tx, epochKey, term.Epoch)
				leaders.PutFor(s, tx, post, term.Leader)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		if leader, revision := leaders.Row(post); revision != 0 && leader == term.Leader {
			term.revision = revision
			return term, nil
		}
	}
}

// Lasts reports whether the term is still in force, as far as this process has heard.
func (s *Store) Lasts(t *Term) bool {
	_, revision := s.Leaders.Row(t.post)
	return revision == t.revision
}
