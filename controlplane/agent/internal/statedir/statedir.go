// Package statedir is the folder in which an agent keeps what must outlive it.
package statedir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/headgate/headgate/internal/statefile"
)

const lockFile = "lock"

// Dir is the folder. A nil one keeps nothing.
type Dir struct {
	path string
	lock *os.File
}

// Open takes a lock that the kernel drops however the process ends.
func Open(path string) (*Dir, error) {
	if path == "" {
		return nil, nil //nolint:nilnil // a nil Dir works
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("state-dir: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(path, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("state-dir: %w", err)
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			holder, _ := os.ReadFile(lock.Name())
			pid, _ := strconv.Atoi(strings.TrimSpace(string(holder)))
			return nil, fmt.Errorf("state-dir %s is in use by another agent (process %d); stop that one, or give this one its own", path, pid)
		}
		return nil, fmt.Errorf("state-dir: locking %s: %w", lock.Name(), err)
	}
	// The process id is only for that message, so a full disk need not stop the agent.
	_ = lock.Truncate(0)
	_, _ = fmt.Fprintln(lock, os.Getpid())
	return &Dir{path: path, lock: lock}, nil
}

// Close lets go of the lock.
func (d *Dir) Close() error {
	if d == nil {
		return nil
	}
	return d.lock.Close()
}

// File is the path of a file in the folder.
func (d *Dir) File(name string) string { return filepath.Join(d.path, name) }

// Read leaves the document as it is where there is no such file.
func Read[T any](d *Dir, name string, version int, document *T) error {
	if d == nil {
		return nil
	}
	return statefile.Read(d.File(name), version, document)
}

// Write returns once the document is on disk.
func Write[T any](d *Dir, name string, document T) error {
	if d == nil {
		return nil
	}
	return statefile.Write(d.File(name), document)
}
