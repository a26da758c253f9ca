// Command generate compiles the pipeline in the current folder.
package main

import (
	"context"
	"fmt"
	"os"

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
	return p4c.V1Model.Record(files)
}
