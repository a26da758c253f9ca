package egress

import (
	"testing"

	"github.com/headgate/headgate/internal/textfile/filetest"
)

func FuzzRoutesTable(f *testing.F) {
	const examples = "../../examples/egress/"
	filetest.Fuzz(f, examples+"routes.csv", func(path string) error {
		_, err := PlanFiles{Interfaces: examples + "interfaces.csv", Routes: path, Traffic: examples + "traffic.csv"}.Plan()
		return err
	})
}
