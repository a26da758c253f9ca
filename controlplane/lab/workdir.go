package lab

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	dirPrefix = "headgate-lab-"
	// lockedMark is made in a lab's folder once that is locked. The kernel drops
	// the lock however the lab ends, so a marked folder with none is stale.
	lockedMark = "locked-while-in-use"
)

// makeWorkDir makes a temporary folder, and removes those of labs that were killed.
func makeWorkDir() (dir string, remove func(), err error) {
	sweep()
	if dir, err = os.MkdirTemp("", dirPrefix); err != nil {
		return "", nil, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", nil, errors.Join(err, os.Remove(dir))
	}
	// Where the file system has no locks, the folder is merely never swept.
	if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX) == nil {
		_ = os.WriteFile(filepath.Join(dir, lockedMark), nil, 0o600)
	}
	return dir, func() { os.RemoveAll(dir); lock.Close() }, nil
}

func sweep() {
	entries, _ := os.ReadDir(os.TempDir())
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), dirPrefix) {
			removeIfStale(filepath.Join(os.TempDir(), entry.Name()))
		}
	}
}

func removeIfStale(dir string) {
	folder, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_DIRECTORY, 0)
	if err != nil {
		return
	}
	defer folder.Close()
	var info syscall.Stat_t
	if syscall.Fstat(int(folder.Fd()), &info) != nil || int(info.Uid) != os.Geteuid() {
		return
	}
	if _, err := os.Lstat(filepath.Join(dir, lockedMark)); err == nil && syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil {
		os.RemoveAll(dir)
	}
}
