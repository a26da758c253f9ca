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
	const groups, block = 127, 512 // the last block is the budget's reserve
	target, cfg := startUnder(t, emptied(t), softswitch.Config{})
	cfg.Budget.Groups, cfg.Budget.Members, cfg.Budget.GroupSize, cfg.Budget.Tolerance = 4096, 65_536, 480, 1e-6
	var wanted [][]int
	for n := range groups {
		wanted = append(wanted, []int{60 + n, 180 - n, 1}) // 241 slots, the fewest that take such a block
	}
	d := drive(t, target, cfg)
	d.want(wanted...)
	if s := d.Status(); s.Refused > 0 || s.Degraded > 0 || s.Resource(fib.Members).Used != groups*block {
		t.Fatalf("%+v", s)
	}
	d.splits(60, 180, 1, 0, 0, 0, 0, 0)
}
