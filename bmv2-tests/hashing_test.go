package bmv2tests

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
)

// Tofino's model forwards under a hundred packets a second.
var flowsPerSplit = map[bool]int{false: 2000, true: 400}[testbed.OnTofino]

func TestWeightedSplit(t *testing.T) {
	weights := []int{0, 1, 3, 0, 7, 2, 0, 0}
	for _, form := range []fib.GroupForm{fib.Weighted, fib.Replicated, fib.OneShot} {
		t.Run(form.String(), func(t *testing.T) {
			if testbed.OnTofino && form == fib.OneShot {
				t.Skip("SKIPPED: the tofino profile writes no one-shot sets")
			}
			b := newBench(t)
			b.group(form, weights...)
			b.Insert(b.Entry("labels", b.Do("label_to_group", num(1), num(17)), num(16), num(1)))
			for what, p := range map[string]datagram{
				"IPv4": familyV4.packet(1), "IPv6": familyV6.packet(1).tcp(0, 443),
				"IPv4 under labels": familyV4.packet(9).under(shim{16, 0, 9}, shim{50, 0, 9}),
				"IPv6 under labels": familyV6.packet(9).under(shim{16, 0, 9}),
			} {
				if got := countByPort(b.Exchange(p.flows(1, flowsPerSplit)...)); !followsWeights(got, weights, flowsPerSplit) {
					t.Errorf("%s split %v, want the proportions %v", what, got, weights)
				}
			}
		})
	}
}

func TestFlowKeepsItsPath(t *testing.T) {
	b := newBench(t)
	b.group(fib.Weighted, 1, 1, 1, 1, 1, 1, 1, 1)
	for _, f := range ipFamilies {
		var firstFragments []testbed.Frame
		for host := range 40 {
			p := f.packet(1).to(f.host(1, host))
			fragment := func(n int) testbed.Frame {
				// Where the first fragment has its ports, the others have data.
				return p.with(func(d *datagram) { d.fragment, d.srcPort = n, uint16(1000*n) }).arriving(1)
			}
			other := p.with(func(d *datagram) { d.ttl, d.dscp, d.options = 9, 46, 2 })
			for what, frames := range map[string][]testbed.Frame{
				"packets":   {p.arriving(1), p.arriving(2), other.arriving(1)},
				"fragments": {fragment(1), fragment(2), fragment(3)},
			} {
				if got := countByPort(b.Exchange(frames...)); slices.Max(got) != len(frames) {
					t.Errorf("the %s of a flow to %s left by several ports: %v", what, p.dst, got)
				}
			}
			firstFragments = append(firstFragments, fragment(1))
		}
		if got := countByPort(b.Exchange(firstFragments...)); slices.Max(got) > len(firstFragments)/2 {
			t.Errorf("fragments for different hosts are not spread: %v", got)
		}
	}
}

func TestTwoStagesUseAllFourPaths(t *testing.T) {
	b := newBench(t)
	b.group(fib.Weighted, 1, 1)
	stage := func(seed int, frames []testbed.Frame) []testbed.Frame {
		b.Modify(b.Entry("router_macs", b.Do("admit", num(seed)), num(3), testbed.N(switchMAC(3))))
		return b.Exchange(frames...)
	}
	paths := func(seeds [2]int, frames []testbed.Frame) []int {
		var links [2][]testbed.Frame
		for _, f := range stage(seeds[0], frames) {
			copy(f.Data, hardwareAddr(switchMAC(3)))
			links[f.Port-1] = append(links[f.Port-1], testbed.Frame{Port: 3, Data: f.Data})
		}
		return slices.Concat(countByPort(stage(seeds[1], links[0]))[:2], countByPort(stage(seeds[1], links[1]))[:2])
	}
	for _, f := range ipFamilies {
		frames := f.packet(1).flows(3, flowsPerSplit)
		// Seeds as they come in practice: counters, router ids, and ones a single bit apart.
		pairs := [][2]int{{0x0aff0001, 0x0aff0002}, {0, 1}, {1, 2}, {0x0a010001, 0x0a020001}, {7, 7 | 1<<30}}
		if testbed.OnTofino { // whose model is slow
			pairs = pairs[:1]
		}
		for _, seeds := range pairs {
			if got := paths(seeds, frames); !followsWeights(got, []int{1, 1, 1, 1}, flowsPerSplit) {
				t.Errorf("%s with seeds %x took the four paths %v", f.name, seeds, got)
			}
		}
		if got := paths([2]int{5, 5}, frames); got[1]+got[2] != 0 {
			t.Errorf("%s with equal seeds took the paths %v, so this test cannot see polarisation", f.name, got)
		}
	}
}

func TestSelectorsAreIndependent(t *testing.T) {
	const firstLabel, size = 16, 4
	b := newBench(t)
	b.group(fib.Weighted, 1, 1, 1, 1)
	b.sliceSet(2, firstLabel, firstLabel+1, firstLabel+2, firstLabel+3)
	for label := firstLabel; label < firstLabel+size; label++ {
		b.Insert(b.Entry("labels", b.Do("label_to_group", num(1), num(label)), num(label), num(0)))
	}
	for _, f := range ipFamilies {
		pairs := make([]int, size*size)
		for _, out := range b.Exchange(f.packet(2).flows(1, flowsPerSplit)...) {
			label := int(binary.BigEndian.Uint32(out.Data[14:]) >> 12)
			pairs[(label-firstLabel)*size+int(out.Port-1)]++
		}
		if !followsWeights(pairs, slices.Repeat([]int{1}, len(pairs)), flowsPerSplit) {
			t.Errorf("%s: the pairs of label and port came %v times", f.name, pairs)
		}
	}
}
