package store

import (
	"errors"
	"iter"
	"maps"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Table is the documents of one type, by key. Those that it returns are shared, and must not be changed.
type Table[T any] struct {
	store *Store
	name  string
	rows  map[string]row[T]
	// OnChange, set before Load, is told of each key that changes. It must not block or read the store.
	OnChange func(key string)
}

type row[T any] struct {
	value    T
	revision int64
}

// NewTable adds a table to a store that has not been loaded.
func NewTable[T any](s *Store, name string) *Table[T] {
	t := &Table[T]{store: s, name: name, rows: map[string]row[T]{}, OnChange: func(string) {}}
	s.tables[name] = t
	return t
}

func (t *Table[T]) put(key string, kv *mvccpb.KeyValue) error {
	r := row[T]{revision: kv.ModRevision}
	if err := decode(kv.Value, &r.value); err != nil {
		return err
	}
	t.rows[key] = r
	t.OnChange(key)
	return nil
}

func (t *Table[T]) drop(key string) {
	delete(t.rows, key)
	t.OnChange(key)
}

func (t *Table[T]) keys() []string { return slices.Collect(maps.Keys(t.rows)) }

// Row returns a document and the revision of its last change, which is 0 where there is none.
func (t *Table[T]) Row(key string) (T, int64) {
	t.store.mu.RLock()
	defer t.store.mu.RUnlock()
	r := t.rows[key]
	return r.value, r.revision
}

// Get returns a document.
func (t *Table[T]) Get(key string) (T, bool) {
	value, revision := t.Row(key)
	return value, revision != 0
}

// Keys returns the keys in order.
func (t *Table[T]) Keys() []string {
	t.store.mu.RLock()
	keys := t.keys()
	t.store.mu.RUnlock()
	slices.Sort(keys)
	return keys
}

// All yields the documents in the order of their keys.
func (t *Table[T]) All() iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for _, key := range t.Keys() {
			if value, ok := t.Get(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

func (t *Table[T]) path(key string) string { return t.store.prefix + t.name + "/" + key }

// Put adds a write to a transaction. The table shows it only once that is done.
func (t *Table[T]) Put(tx *Txn, key string, value T) { t.write(tx, key, value) }

// PutFor is Put of a document that goes when a session ends.
func (t *Table[T]) PutFor(s *Session, tx *Txn, key string, value T) {
	t.write(tx, key, value, clientv3.WithLease(s.lease.Lease()))
}

func (t *Table[T]) write(tx *Txn, key string, value T, options ...clientv3.OpOption) {
	text, err := encode(value)
	tx.err = errors.Join(tx.err, err)
	tx.add(clientv3.OpPut(t.path(key), string(text), options...))
}

// Delete adds a removal to a transaction.
func (t *Table[T]) Delete(tx *Txn, key string) { tx.add(clientv3.OpDelete(t.path(key))) }

// DeleteUnder removes every key that starts so.
func (t *Table[T]) DeleteUnder(tx *Txn, start string) {
	tx.add(clientv3.OpDelete(t.path(start), clientv3.WithPrefix()))
}

// Len is the number of documents.
func (t *Table[T]) Len() int {
	t.store.mu.RLock()
	defer t.store.mu.RUnlock()
	return len(t.rows)
}
