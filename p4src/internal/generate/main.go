// Command generate compiles the pipeline in the current folder.
package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/headgate/headgate/p4src/internal/p4c"
)

func main() {
	if err := generate(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func generate() error {
	files, err := p4c.Compile(context.Background(), ".")
	if err != nil {
		return err
	}
	for name, content := range files {
		if err := write(name, content); err != nil {
			return err
		}
	}
	sums, err := p4c.Sums(os.DirFS("."))
	if err != nil {
		return err
	}
	return write(p4c.SumsFile, sums)
}

func write(name string, content []byte) error {
	return os.WriteFile(filepath.Join(p4c.Folder, name), content, 0o644) //nolint:gosec // committed, so public
}
