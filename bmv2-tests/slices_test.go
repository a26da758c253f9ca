package bmv2tests

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// A slicedFabric is what one switch holds as the last block of a fabric. The
// hosts of block n are network n, and its direct link is one of ports 2 to 8.
type slicedFabric struct{ blocks, slices int }

func (f slicedFabric) label(slice, block int) fib.Label {
	return fib.Label(1000 + slice*f.blocks + block)
}

func directPort(block int) int { return 2 + block%(routedPorts-1) }

func blockPrefix(family ipFamily, block int) netip.Prefix {
	return netip.PrefixFrom(netip.MustParseAddr(family.host(block, 0)), family.bits+family.step)
}

func (f slicedFabric) routes() (routes []fib.Route) {
	for block := range f.blocks {
		direct := []fib.Path{{NextHop: neighbor(directPort(block)), Weight: 3}}
		for _, family := range ipFamilies {
			routes = append(routes, fib.Route{Key: fib.Key{Prefix: blockPrefix(family, block)}, Paths: direct})
		}
		for slice := range f.slices {
			label := f.label(slice, block)
			if block == f.blocks-1 {
				routes = append(routes, fib.Route{Key: fib.Key{Use: fib.End, Label: label}, Action: fib.Local})
				continue
			}
			routes = append(routes,
				fib.Route{Key: fib.Key{Use: fib.Transit, Label: label}, OutLabel: label, Paths: direct},
				fib.Route{Key: fib.Key{Use: fib.Start, Label: label}, OutLabel: label, Paths: []fib.Path{direct[0], {NextHop: neighbor(directPort(block + 1)), Weight: 1}}})
		}
	}
	return routes
}

// sets weighs the slices alike, unless told otherwise. A weight of 0 leaves one out.
func (f slicedFabric) sets(weights ...int) (sets []fib.SliceSet) {
	for block := range f.blocks - 1 {
		set := fib.SliceSet{ID: fib.SliceSetID(1 + block), Prefixes: []netip.Prefix{blockPrefix(ipFamilies[0], block), blockPrefix(ipFamilies[1], block)}}
		for slice := range f.slices {
			if weights == nil {
				set.Labels = append(set.Labels, fib.SliceLabel{Label: f.label(slice, block), Weight: 1})
			} else if weights[slice] > 0 {
				set.Labels = append(set.Labels, fib.SliceLabel{Label: f.label(slice, block), Weight: uint32(weights[slice])})
			}
		}
		sets = append(sets, set)
	}
	return sets
}

func (f slicedFabric) install(t *testing.T, target testbed.Target, cfg dataplane.Config) driven {
	d := drive(t, target, cfg)
	if refused := d.Apply("test", f.routes()); refused != nil {
		t.Fatal(refused)
	}
	must(t, d.SetSlices(f.sets()))
	d.Release()
	d.settle()
	return d
}

// bySlice counts the frames that left with each slice's label for a block.
func (f slicedFabric) bySlice(frames []testbed.Frame, block int) []int {
	counts := make([]int, f.slices)
	for _, frame := range frames {
		for slice := range counts {
			if binary.BigEndian.Uint16(frame.Data[12:]) == 0x8847 && fib.Label(binary.BigEndian.Uint32(frame.Data[14:])>>12) == f.label(slice, block) {
				counts[slice]++
			}
		}
	}
	return counts
}

func TestTheLabelPath(t *testing.T) {
	const flows = 1200
	f := slicedFabric{blocks: 4, slices: 4}
	for _, profile := range testbed.Profiles() {
		if profile.CheckLabels() != nil {
			continue
		}
		t.Run(profile.Name, func(t *testing.T) {
			target, cfg := startUnder(t, profile, softswitch.Config{ReorderSeed: 1, StepwiseGroups: true})
			d := f.install(t, target, cfg)
			for i, weights := range [][]int{{1, 0, 1, 1}, {1, 3, 0, 2}, {1, 1, 1, 1}} {
				must(t, d.SetSlices(f.sets(weights...)))
				d.settle()
				out := d.Exchange(ipFamilies[i%2].packet(0).flows(1, flows)...)
				if counts := f.bySlice(out, 0); !followsWeights(counts, weights, flows) {
					t.Errorf("flows took the slices %v for weights %v", counts, weights)
				}
				if counts := countByPort(out); !followsWeights(counts, []int{0, 3, 1, 0, 0, 0, 0, 0}, flows) {
					t.Errorf("flows took the ports %v", counts)
				}
			}
			f.checkTransitAndEnd(t, d, 2)

			d.stop()
			if s := f.install(t, target, cfg).Status(); s.Updates > 0 {
				t.Errorf("a restart wrote %d updates", s.Updates)
			}
		})
	}
}

func (f slicedFabric) checkTransitAndEnd(t *testing.T, d driven, slice int) {
	t.Helper()
	own, far := f.blocks-1, f.blocks-2
	forwards := func(what string, in, want testbed.Frame) {
		if out := d.Exchange(in); len(out) != 1 || out[0].Port != want.Port || !bytes.Equal(out[0].Data, want.Data) {
			t.Errorf("%s: got %x, want %x", what, out, want)
		}
	}
	for _, family := range ipFamilies {
		p, label := family.packet(far), uint32(f.label(slice, far))
		forwards("transit", p.under(shim{label, 0, 9}).arriving(1), p.under(shim{label, 0, 8}).leaving(fib.Port(directPort(far))))
		p, label = family.packet(own), uint32(f.label(slice, own))
		forwards("the end", p.under(shim{label, 0, 9}).arriving(1), p.withTTL(8).leaving(fib.Port(directPort(own))))
	}
}

func TestNinetySixBlocksOfThirtyTwoSlices(t *testing.T) {
	eachPlatform(t, sliceNinetySixBlocks, fib.PINS)
}

func sliceNinetySixBlocks(t *testing.T, profile fib.Profile) {
	f := slicedFabric{blocks: 96, slices: 32}
	target, cfg := startUnder(t, profile, softswitch.Config{})
	d := f.install(t, target, cfg)
	s := d.Status()
	if starts, ends := s.Resource(fib.Labels).Used/2, s.Resource(fib.LocalLabels).Used; starts+ends != 3072 || s.Waiting+s.Degraded > 0 || s.Refused > 0 {
		t.Fatalf("%d labels start here and %d end: %+v", starts, ends, s)
	}
	if groups := s.Resource(fib.Groups).Used; groups != routedPorts-1 {
		t.Errorf("the slices take %d groups, and have only %d distinct ones", groups, routedPorts-1)
	}
	for slice, count := range f.bySlice(d.Exchange(ipFamilies[0].packet(94).flows(1, 1000)...), 94) {
		if count == 0 {
			t.Errorf("no flow took slice %d", slice)
		}
	}
	f.checkTransitAndEnd(t, d, 31)

	d.stop()
	var unreadable uint64
	if testbed.OnTofino { // whose driver cannot read a meter back
		unreadable = meterCells
	}
	if s := f.install(t, target, cfg).Status(); s.Updates > unreadable {
		t.Errorf("a restart wrote %d updates", s.Updates)
	}
}
