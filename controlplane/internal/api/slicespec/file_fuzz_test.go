package slicespec

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzLoad(f *testing.F) {
	filetest.Fuzz(f, "../../../../examples/slices/fabric.yaml", func(path string) error {
		_, err := Load(path)
		return err
	})
}
