//go:build !linux

package testbed

import "testing"

// Main runs the tests of a package that may use Tofino's model.
func Main(m *testing.M) int { return m.Run() }

func startTofino(tb testing.TB) Target {
	tb.Skip("SKIPPED: Tofino's model needs Linux")
	return nil
}
