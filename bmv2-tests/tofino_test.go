//go:build tofino

package bmv2tests

import (
	"encoding/binary"
	"math/rand/v2"
	"os/exec"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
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

// wireFrame is one that Ethernet can carry, and that is as long as its IP header says: Tofino cannot tell.
func wireFrame(r *rand.Rand) testbed.Frame {
	for {
		f := randomFrame(r)
		f.Data = append(f.Data, make([]byte, max(0, 60-len(f.Data)))...)
		if !cutShort(f.Data) {
			return f
		}
	}
}

func cutShort(frame []byte) bool {
	ip := frame[14:]
	for labelled := binary.BigEndian.Uint16(frame[12:]) == 0x8847; labelled && len(ip) >= 4; ip = ip[4:] {
		labelled = ip[2]&1 == 0
	}
	switch {
	case len(ip) < 6:
		return true
	case ip[0]>>4 == 6:
		return 40+int(binary.BigEndian.Uint16(ip[4:])) > len(ip)
	default:
		return ip[0]>>4 == 4 && int(binary.BigEndian.Uint16(ip[2:])) > len(ip)
	}
}

// emptied is the model with no pipeline, as an agent first finds it.
func emptied(t *testing.T) fib.Profile {
	t.Run("restart", func(t *testing.T) { testbed.Start(t, softswitch.Config{}).Restart() })
	return testbed.Profiles()[0]
}

func TestTheAgentOnTofinoInAStorm(t *testing.T) { newStormRig(t, emptied(t), 8).storm(drain) }

func TestSlicesOnTofino(t *testing.T) { sliceNinetySixBlocks(t, emptied(t)) }

// The driver must have room for all that the budget admits.
func TestTofinoHoldsWhatTheBudgetCharges(t *testing.T) {
	const large, small = 64, 2048 // blocks of 512 and of 16, which fill the selector
	target, cfg := startUnder(t, emptied(t), softswitch.Config{})
	cfg.Budget.Groups, cfg.Budget.Members, cfg.Budget.GroupSize, cfg.Budget.Tolerance = 4096, 65_536, 480, 1e-6
	var wanted [][]int
	for n := range large {
		wanted = append(wanted, []int{1, 300 + n})
	}
	for n := 0; len(wanted) < large+small; n++ {
		weights, sum := []int{1}, 1
		for digits := n; len(weights) < routedPorts; digits /= 4 {
			weights, sum = append(weights, digits%4), sum+digits%4
		}
		if sum > 8 && sum <= 16 {
			wanted = append(wanted, weights)
		}
	}
	d := drive(t, target, cfg)
	d.want(wanted...)
	s := d.Status()
	if s.Refused > 0 || s.Degraded > 0 || s.Resource(fib.Groups).Used != large+small || s.Resource(fib.Members).Used != cfg.Budget.Members {
		t.Fatalf("%+v", s)
	}
	d.splits(1, 300, 0, 0, 0, 0, 0, 0)
}
