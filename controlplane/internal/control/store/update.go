package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/headgate/headgate/internal/wait"
)

// What etcd takes in one transaction as it comes, less room for our own part.
const (
	maxWrites = 126
	maxBytes  = 1400 << 10
)

var (
	// ErrDeposed says that a term is over, and that its write was not made.
	ErrDeposed = errors.New("another controller has taken over")
	// ErrTooLarge says that a transaction was not tried.
	ErrTooLarge = errors.New("the change is too large for one transaction")
	// ErrUnavailable says that etcd did not answer. The change may or may not have been made.
	ErrUnavailable = errors.New("etcd does not answer")

	errOvertaken = errors.New("another update came first")
)

// Txn is writes that are made all together or not at all.
type Txn struct {
	// Serial numbers the Updates of a store, from 1.
	Serial int64
	writes []clientv3.Op
	bytes  int
	err    error
}

func (tx *Txn) add(write clientv3.Op) {
	tx.writes, tx.bytes = append(tx.writes, write), tx.bytes+len(write.KeyBytes())+len(write.ValueBytes())
}

// Full says that long work should go on in another transaction. There is still room for a few writes.
func (tx *Txn) Full() bool { return len(tx.writes) > maxWrites-16 || tx.bytes > maxBytes/3 }

func (tx *Txn) check() error {
	if len(tx.writes) > maxWrites || tx.bytes > maxBytes {
		return fmt.Errorf("%w: it has %d documents and %d KiB, and the limits are %d and %d", ErrTooLarge, len(tx.writes), tx.bytes>>10, maxWrites, maxBytes>>10)
	}
	return tx.err
}

// Update has decide read the tables and name writes, and makes those unless another Update came
// between; then it asks again. With a term, they are made only while that lasts. When it returns
// nil, a majority of etcd has them on disk and the tables show them.
func (s *Store) Update(ctx context.Context, term *Term, decide func(*Txn) error) error {
	select {
	case s.updating <- struct{}{}:
		defer func() { <-s.updating }()
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
	for {
		if err := s.update(ctx, term, decide); !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

func (s *Store) update(ctx context.Context, term *Term, decide func(*Txn) error) error {
	key, tx, last := s.prefix+serialKey, &Txn{Serial: 1}, int64(0)
	err := persist(ctx, func(ctx context.Context) error {
		answer, err := s.client.Get(ctx, key)
		if err == nil && len(answer.Kvs) > 0 {
			tx.Serial, last = answer.Kvs[0].Version+1, answer.Kvs[0].ModRevision
			err = s.reach(ctx, last)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := decide(tx); err != nil || len(tx.writes) == 0 {
		return err
	}
	if err := tx.check(); err != nil {
		return err
	}
	token := rand.Text()
	tx.add(clientv3.OpPut(key, token))
	answer, err := s.commit(ctx, term, tx, clientv3.Compare(clientv3.ModRevision(key), "=", last))
	if err != nil {
		return err
	}
	revision := answer.Header.Revision
	if !answer.Succeeded {
		// An attempt that got no answer may be what came first.
		serial := answer.Responses[0].GetResponseRange().Kvs
		if len(serial) == 0 || string(serial[0].Value) != token {
			return errOvertaken
		}
		revision = serial[0].ModRevision
	}
	return persist(ctx, func(ctx context.Context) error { return s.reach(ctx, revision) })
}

// Publish makes writes that depend on nothing stored, while a term lasts. It holds up no Update.
func (s *Store) Publish(ctx context.Context, term *Term, tx *Txn) error {
	if err := tx.check(); err != nil {
		return err
	}
	_, err := s.commit(ctx, term, tx)
	return err
}

func (s *Store) commit(ctx context.Context, term *Term, tx *Txn, conditions ...clientv3.Cmp) (answer *clientv3.TxnResponse, err error) {
	otherwise := []clientv3.Op{clientv3.OpGet(s.prefix + serialKey)}
	if term != nil {
		key := s.Leaders.path(term.post)
		conditions, otherwise = append(conditions, clientv3.Compare(clientv3.ModRevision(key), "=", term.revision)), append(otherwise, clientv3.OpGet(key))
	}
	err = persist(ctx, func(ctx context.Context) (err error) {
		answer, err = s.client.Txn(ctx).If(conditions...).Then(tx.writes...).Else(otherwise...).Commit()
		return err
	})
	if err == nil && !answer.Succeeded && term != nil {
		if leader := answer.Responses[1].GetResponseRange().Kvs; len(leader) == 0 || leader[0].ModRevision != term.revision {
			return nil, ErrDeposed
		}
	}
	return answer, err
}

// persist repeats a request until it is answered or ctx ends.
func persist(ctx context.Context, request func(context.Context) error) error {
	for {
		attempt, cancel := context.WithTimeout(ctx, attemptTimeout)
		err := request(attempt)
		cancel()
		switch {
		case err == nil:
			return nil
		case errors.Is(err, rpctypes.ErrLeaseNotFound), errors.Is(err, rpctypes.ErrNoSpace), errors.Is(err, rpctypes.ErrPermissionDenied),
			errors.Is(err, rpctypes.ErrRequestTooLarge), errors.Is(err, rpctypes.ErrTooManyOps), errors.Is(err, rpctypes.ErrDuplicateKey):
			return err
		case !wait.For(ctx, retryPause):
			return fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
}
