package linkstate

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzComputeRoutes(f *testing.F) {
	filetest.Fuzz(f, "../../examples/linkstate/*.json", func(path string) error {
		_, err := ComputeRoutes(path)
		return err
	})
}
