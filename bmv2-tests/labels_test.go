package bmv2tests

import (
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
)

// The labels that withLabels installs.
const (
	labelEnds = 16 + iota
	labelEndsToo
	labelSwapped
	labelPopped
	labelTunnelled // swapped, and its next hop pushes another
	labelReplaced  // popped, and its next hop pushes another
	labelDiscarded
	labelStarts
	labelStartsBare // starts here, and pushes nothing
	labelStartsTunnelled
	labelUnknown
	labelOut = 0xfffff
)

// withLabels routes networks 2 and 3 to next hops, and 4 to 7 to slices.
func (b bench) withLabels() {
	label := func(label, transit int, action string, id, out int) {
		b.Insert(b.Entry("labels", b.Do(action, num(id), num(out)), num(label), num(transit)))
	}
	b.Insert(
		b.Entry("local_labels", b.Do("end_label"), num(labelEnds)),
		b.Entry("local_inner_labels", b.Do("end_label"), num(labelEndsToo)),
		b.class(1, "to_next_hop", 3),
		b.Entry("labels", b.Do("discard"), num(labelDiscarded), num(1)),
	)
	label(labelSwapped, 1, "label_to_class", 1, labelOut)
	label(labelPopped, 1, "label_to_next_hop", 4, 0)
	label(labelTunnelled, 1, "label_to_next_hop", labelledHops+5, labelOut)
	label(labelReplaced, 1, "label_to_next_hop", labelledHops+5, 0)
	label(labelStarts, 0, "label_to_group", 1, labelStarts)
	label(labelStarts, 1, "label_to_next_hop", 7, labelStarts)
	label(labelStartsBare, 0, "label_to_class", 1, 0)
	label(labelStartsTunnelled, 0, "label_to_next_hop", labelledHops+5, labelOut)
	b.route(2, b.Do("to_next_hop", num(2)))
	b.route(3, b.Do("to_next_hop", num(labelledHops+2)))
	for i, label := range []int{labelStarts, labelStartsBare, labelStartsTunnelled, labelUnknown} {
		b.sliceSet(4+i, label)
	}
}

func TestLabelPush(t *testing.T) {
	b := newBench(t)
	b.group(fib.Weighted, 0, 0, 0, 0, 0, 1)
	b.withLabels()
	pushed := func(label uint32) shim { return shim{label, 5, 63} }
	for _, f := range ipFamilies {
		for _, c := range []struct {
			what    string
			network int
			port    fib.Port
			labels  []shim
		}{
			{"a next hop's label", 3, 2, []shim{pushed(hopLabels + 2)}},
			{"a slice's label", 4, 6, []shim{pushed(labelStarts)}},
			{"a slice of one hop", 5, 3, nil},
			{"both", 6, 5, []shim{pushed(hopLabels + 5), pushed(labelOut)}},
		} {
			p := f.packet(c.network).with(func(d *datagram) { d.dscp = 46 })
			b.forwards(t, c.what, p.arriving(1), p.withTTL(63).under(c.labels...).leaving(c.port))
		}
		b.drops(t, "a slice whose label leads nowhere", f.packet(7).arriving(1), dropNoRoute)
	}
}

func TestLabelSwapAndPop(t *testing.T) {
	b := newBench(t)
	b.withLabels()
	in := func(label uint32) shim { return shim{label, 3, 20} }
	out := func(label uint32) shim { return shim{label, 3, 19} }
	inner := func(label uint32) shim { return shim{label, 1, 200} }
	bared := func(label uint32) shim { return shim{label, 1, 19} }
	for _, f := range ipFamilies {
		p := f.packet(2)
		for _, c := range []struct {
			what    string
			in, out []shim
			port    fib.Port
		}{
			{"swap", []shim{in(labelSwapped)}, []shim{out(labelOut)}, 3},
			{"swap, of a label that also starts here", []shim{in(labelStarts)}, []shim{out(labelStarts)}, 7},
			{"swap over a label", []shim{in(labelSwapped), inner(50)}, []shim{out(labelOut), inner(50)}, 3},
			{"swap and push", []shim{in(labelTunnelled)}, []shim{out(hopLabels + 5), out(labelOut)}, 5},
			{"swap for a next hop's label", []shim{in(labelReplaced)}, []shim{out(hopLabels + 5)}, 5},
			{"pop", []shim{in(labelPopped)}, nil, 4},
			{"pop over a label", []shim{in(labelPopped), inner(50)}, []shim{bared(50)}, 4},
			{"end and route", []shim{in(labelEnds)}, nil, 2},
			{"end twice and route", []shim{in(labelEnds), inner(labelEndsToo)}, nil, 2},
			{"end and swap", []shim{in(labelEnds), inner(labelSwapped)}, []shim{out(labelOut)}, 3},
			{"end and pop", []shim{in(labelEnds), inner(labelPopped), inner(50)}, []shim{bared(50)}, 4},
			{
				"end twice and pop, in a deep stack",
				[]shim{in(labelEnds), inner(labelEndsToo), inner(labelPopped), inner(50), inner(51), inner(52)},
				[]shim{bared(50), inner(51), inner(52)}, 4,
			},
		} {
			want := p.under(c.out...)
			if len(c.out) == 0 {
				want.ttl = 19
			}
			b.forwards(t, f.name+" "+c.what, p.under(c.in...).arriving(1), want.leaving(c.port))
		}
		p = f.packet(3)
		b.forwards(t, "end and push", p.under(in(labelEnds)).arriving(1), p.withTTL(19).under(out(hopLabels+2)).leaving(2))
		b.drops(t, "an unknown label", p.under(in(labelUnknown)).arriving(1), dropNoRoute)
		b.drops(t, "a label that only starts here", p.under(in(labelStartsBare)).arriving(1), dropNoRoute)
		b.drops(t, "a discarded label", p.under(in(labelDiscarded)).arriving(1), dropDiscarded)
		b.punts(t, "an expired label", p.under(shim{labelSwapped, 0, 1}).arriving(1), puntTTL)
		b.punts(t, "an expired label that ends here", p.under(shim{labelEnds, 0, 1}).arriving(1), puntTTL)
	}

	opaque := datagram{notIP: true}
	b.forwards(t, "swap over what is not IP", opaque.under(in(labelSwapped)).arriving(1), opaque.under(out(labelOut)).leaving(3))
	b.drops(t, "pop down to what is not IP", opaque.under(in(labelPopped)).arriving(1), dropMalformed)
	b.drops(t, "end over what is not IP", opaque.under(in(labelEnds)).arriving(1), dropMalformed)
	cut := opaque.under(in(labelSwapped), inner(50)).arriving(1)
	if b.platform != fib.Tofino { // whose wires carry no frame so short
		b.drops(t, "a stack with no bottom", testbed.Frame{Port: 1, Data: cut.Data[:20]}, dropMalformed)
	}

	// What only looks like IPv4 must not be mended on its way.
	damaged, want := familyV4.packet(2).under(in(labelSwapped)).arriving(1), familyV4.packet(2).under(out(labelOut)).leaving(3)
	damaged.Data[18+10]++
	want.Data[18+10]++
	b.forwards(t, "swap over a bad checksum", damaged, want)
}
