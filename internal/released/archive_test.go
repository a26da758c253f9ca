//go:build linux

package released

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
)

func (s *site) zip(name string, data []byte) {
	var packed bytes.Buffer
	w, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	s.check(err)
	_, err = w.Write(data)
	s.check(err)
	s.check(w.Close())
	s.check(writeFrozen(name, packed.Bytes()))
}

func (s *site) unzip(name string) []byte {
	s.Helper()
	packed, err := os.ReadFile(filepath.Join(frozen, name))
	s.check(err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	s.check(err)
	data, err := io.ReadAll(r)
	s.check(err)
	return data
}

// pack freezes a folder of the site.
func (s *site) pack(folder, name string) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	s.check(errors.Join(w.AddFS(os.DirFS(filepath.Join(s.dir, folder))), w.Close()))
	s.zip(name, archive.Bytes())
}

// unpack leaves a hole for the 64 MB of zeros that etcd's log ends in.
func (s *site) unpack(name, folder string) {
	s.Helper()
	s.check(os.MkdirAll(filepath.Join(s.dir, folder), 0o700))
	for r := tar.NewReader(bytes.NewReader(s.unzip(name))); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		s.check(err)
		path := filepath.Join(s.dir, folder, header.Name)
		if header.FileInfo().IsDir() {
			s.check(os.MkdirAll(path, 0o700))
			continue
		}
		data := make([]byte, header.Size)
		_, err = io.ReadFull(r, data)
		s.check(errors.Join(err, os.WriteFile(path, bytes.TrimRight(data, "\x00"), 0o600), os.Truncate(path, header.Size)))
	}
}
