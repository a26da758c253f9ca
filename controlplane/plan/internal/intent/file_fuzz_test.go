package intent

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzCompile(f *testing.F) {
	filetest.Fuzz(f, "../../../../examples/plans/[^l]*.yaml", func(path string) error {
		data, err := textfile.Read(path)
		var in *Intent
		if err == nil {
			in, err = Parse(path, data)
		}
		if err == nil {
			_, err = in.Compile()
		}
		return err
	})
}
