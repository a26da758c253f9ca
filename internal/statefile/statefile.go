// Package statefile keeps JSON documents that must outlive a crash. Each has a
// field "version", and is read only by a program that knows that version.
package statefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Read decodes the file, strictly. It leaves the document as it is where there is no file.
func Read[T any](path string, version int, document *T) error {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var header struct{ Version int }
	switch err := json.NewDecoder(bytes.NewReader(text)).Decode(&header); {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("it is cut off after %d bytes", len(text))
	case err != nil:
		return err
	case !json.Valid(text):
		return errors.New("something follows the end of its document")
	}
	if header.Version != version {
		return fmt.Errorf("it has format version %d, and this program reads %d", header.Version, version)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(document)
}

// Write replaces the file, so that a crash leaves the old one or the new.
func Write[T any](path string, document T) error {
	text, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	return Replace(path, append(text, '\n'), 0o600)
}

// Replace is [Write] for any bytes. The mode is for a file that is new, and a link is followed.
func Replace(path string, text []byte, mode fs.FileMode) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if old, err := os.Stat(path); err == nil {
		mode = old.Mode().Perm()
	}
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(file.Name()) // the disk may want the room; failing that, the next write takes it
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
