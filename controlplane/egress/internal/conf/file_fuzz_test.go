package conf

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzParse(f *testing.F) {
	filetest.Fuzz(f, "../../../../examples/egress/site.yaml", func(path string) error {
		data, err := textfile.Read(path)
		if err == nil {
			_, err = Parse(path, data)
		}
		return err
	})
}
