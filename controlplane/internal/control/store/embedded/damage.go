package embedded

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"go.etcd.io/bbolt"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/schema"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// checkWhole finds a file that is cut off. etcd would crash on such a database, and hang on such a log.
func checkWhole(dir string) error {
	path := datadir.ToBackendFileName(dir)
	applied, err := lastApplied(path)
	if err == nil && applied > 0 {
		path = datadir.ToWALDir(dir)
		err = checkLog(path, applied)
	}
	if err != nil {
		return fmt.Errorf("%s is damaged: %w; restore the folder from a backup, or move it away to start afresh", path, err)
	}
	return nil
}

func lastApplied(path string) (index uint64, _ error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return 0, nil // etcd makes it anew from the log, or says that it cannot
	} else if err != nil {
		return 0, err
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true})
	if err != nil {
		return 0, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		if info.Size() < tx.Size() {
			return fmt.Errorf("it is cut off after %d of %d bytes", info.Size(), tx.Size())
		}
		if meta := tx.Bucket(schema.Meta.Name()); meta != nil {
			if value := meta.Get(schema.MetaConsistentIndexKeyName); len(value) == 8 {
				index = binary.BigEndian.Uint64(value)
			}
		}
		return nil
	})
	return index, err
}

// checkLog relies on an entry being in the log before it is applied.
func checkLog(dir string, applied uint64) error {
	snapshots, err := wal.ValidSnapshotEntries(zap.NewNop(), dir)
	if err != nil {
		return err
	}
	var last uint64
	if n := len(snapshots); n > 0 {
		log, err := wal.OpenForRead(zap.NewNop(), dir, snapshots[n-1])
		if err != nil {
			return err
		}
		defer log.Close()
		_, _, entries, err := log.ReadAll()
		if err != nil {
			return err
		}
		last = snapshots[n-1].GetIndex()
		if len(entries) > 0 {
			last = entries[len(entries)-1].GetIndex()
		}
	}
	if last < applied {
		return fmt.Errorf("it is cut off after change %d of at least %d", last, applied)
	}
	return nil
}

// lastWords takes the place of the panic with which etcd meets a full or failing disk, on any of its goroutines.
type lastWords struct {
	dir string
	// starting is read until running is closed.
	starting chan error
	running  chan struct{}
}

// OnWrite never returns, since etcd would go on to acknowledge what it has not stored.
// Nor can etcd be closed from there, so one that was running takes the process with it.
func (w lastWords) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	cause := errors.New(entry.Message)
	for _, f := range fields {
		if err, ok := f.Interface.(error); ok {
			cause = fmt.Errorf("%w: %w", cause, err)
		}
	}
	select {
	case w.starting <- cause:
		select {}
	case <-w.running:
		fmt.Fprintf(os.Stderr, "headgate: the store in %s: %v; what it has acknowledged is kept, so mend the disk and start again\n", w.dir, cause)
		os.Exit(1)
	}
}
