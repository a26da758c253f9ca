//go:build tofino

package bmv2tests

import (
	"math/rand/v2"
	"os/exec"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
)

func TestTofinoAgreesWithBMv2OnRandomFrames(t *testing.T) {
	if _, err := exec.LookPath("simple_switch_grpc"); err != nil {
		t.Skip("SKIPPED:", err)
	}
	// The two hash differently, so no selector has a choice.
	compareWithBMv2(t, newBench(t), benchOn(t, testbed.StartBMv2(t), fib.V1Model, 1), comparison{
		rounds: 6, weights: []int{0, 0, 0, 0, 0, 1}, labels: []int{labelStartsTunnelled}, frame: wireFrame,
	})
}

func wireFrame(r *rand.Rand) testbed.Frame {
	f := randomFrame(r)
	f.Data = append(f.Data, make([]byte, max(0, 60-len(f.Data)))...)
	return f
}
