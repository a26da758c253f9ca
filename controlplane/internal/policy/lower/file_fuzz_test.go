package lower

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzParseLock(f *testing.F) {
	filetest.Fuzz(f, "../../../../examples/policy/policy.lock", func(path string) error {
		data, err := textfile.Read(path)
		if err == nil {
			_, err = ParseLock(path, data)
		}
		return err
	})
}
