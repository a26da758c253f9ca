package topology

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzContainerlab(f *testing.F) {
	filetest.Fuzz(f, "testdata/*.clab.yml", func(path string) error {
		data, err := textfile.Read(path)
		if err == nil {
			_, err = FromContainerlab(path, data)
		}
		return err
	})
}
