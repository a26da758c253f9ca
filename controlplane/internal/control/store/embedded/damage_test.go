package embedded

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestACutOffFileIsNamedAndKept(t *testing.T) {
	dir := t.TempDir()
	s, err := Start(t.Context(), dir)
	for i := 0; err == nil && i < 20; i++ {
		_, err = s.Client.Put(t.Context(), fmt.Sprint(i), strings.Repeat("x", 1000))
	}
	if err != nil {
		t.Fatal(err)
	}
	s.Close()

	for _, c := range []struct {
		file string
		size int64
	}{
		{"snap/db", 100}, {"snap/db", 9000}, {"snap/db", 30_000},
		{"wal/0000000000000000-0000000000000000.wal", 0}, {"wal/0000000000000000-0000000000000000.wal", 10_000},
	} {
		path, aside := filepath.Join(dir, "etcd/member", c.file), filepath.Join(dir, "whole")
		whole, err := os.ReadFile(path)
		if err = cmp.Or(err, os.Rename(path, aside), os.WriteFile(path, whole[:c.size], 0o600)); err != nil {
			t.Fatal(err)
		}
		_, err = Start(t.Context(), dir)
		if err == nil || !strings.Contains(err.Error(), filepath.Dir(path)) || !strings.Contains(err.Error(), "is damaged") {
			t.Fatalf("with %d bytes of %s: %v", c.size, c.file, err)
		}
		if left, err := os.Stat(path); err != nil || left.Size() != c.size || os.Rename(aside, path) != nil {
			t.Fatalf("%s was not left as it was (%v)", c.file, err)
		}
	}

	if s, err = Start(t.Context(), dir); err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if answer, err := s.Client.Get(t.Context(), "19"); err != nil || answer.Count != 1 {
		t.Errorf("the last change reads as %v (%v)", answer, err)
	}
}
