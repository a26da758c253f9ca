package p4c

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
)

// Architecture is one build of the pipeline, whose output is committed.
type Architecture struct {
	// Sources and Folder, which holds the output, are inside the source folder.
	Sources, Folder string
	// Command makes the output afresh.
	Command string
}

// The architectures.
var (
	V1Model = Architecture{"v1model", "compiled", "make p4"}
	TNA     = Architecture{"tna", "compiled/tna", "make p4-tofino RECORD=1"}
)

// SumsFile is in an architecture's Folder, and holds what Sums returned after the last compilation.
const SumsFile = "SHA256SUMS"

// Sums lists the hash of every source and compiled file, as sha256sum does.
func (a Architecture) Sums(dir fs.FS) ([]byte, error) {
	sums := fmt.Appendf(nil, "# Version 1. Written by `%s`.\n", a.Command)
	err := fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		compiled := path.Dir(name) == a.Folder && entry.Name() != SumsFile
		source := path.Ext(name) == ".p4" && (path.Dir(name) == "." || path.Dir(name) == a.Sources)
		if entry.IsDir() || entry.Name()[0] == '.' || !compiled && !source {
			return nil
		}
		content, err := fs.ReadFile(dir, name)
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(content), name)
		return err
	})
	return sums, err
}

// Record writes the output and its sums, from the source folder.
func (a Architecture) Record(files map[string][]byte) error {
	for name, content := range files {
		if err := Write(a.Folder, name, content); err != nil {
			return err
		}
	}
	sums, err := a.Sums(os.DirFS("."))
	if err != nil {
		return err
	}
	return Write(a.Folder, SumsFile, sums)
}

// Write writes a file that anyone may read.
func Write(dir, name string, content []byte) error {
	return os.WriteFile(filepath.Join(dir, name), content, 0o644)
}
