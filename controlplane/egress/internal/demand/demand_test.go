package demand

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

var (
	epoch = time.Unix(1_700_000_000, 0)
	host  = Key{Destination: netip.MustParseAddr("192.0.2.1")}
)

// exporter sends a flow of so many bits a second into a window of 30 s.
type exporter struct {
	Window
	now time.Time
}

func newExporter() *exporter { return &exporter{Window{Length: 30 * time.Second}, epoch} }

func (e *exporter) run(rate float64, every, lasted, total time.Duration) {
	for end := e.now.Add(total); e.now.Before(end); {
		e.now = e.now.Add(every)
		e.Heard(e.now)
		e.Add(host, rate/8*every.Seconds(), lasted)
	}
}

func (e *exporter) want(t *testing.T, what string, rate float64) {
	t.Helper()
	sum := Rates{}
	if e.AddTo(sum); math.Abs(sum[host]-rate) > 0.001*rate {
		t.Errorf("%s: the rate is %v, want %v", what, sum[host], rate)
	}
}

func TestWindowSlides(t *testing.T) {
	e := newExporter()
	e.run(1000, time.Second/10, 0, 10*time.Second)
	e.want(t, "before it is warm", 0)
	e.run(1000, time.Second/10, 0, 20*time.Second)
	e.want(t, "at first", 1000)
	e.run(3000, time.Second/10, 0, 15*time.Second)
	e.want(t, "halfway through a step", 2000)
	e.run(3000, time.Second/10, 0, 15*time.Second)
	e.want(t, "a window after the step", 3000)
	e.run(0, time.Second, 0, 30*time.Second)
	e.want(t, "when idle", 0)
}

func TestBatchesGiveTheTrueRate(t *testing.T) {
	for _, every := range []time.Duration{time.Second, 7 * time.Second, 20 * time.Second, time.Minute} {
		for _, lasted := range []time.Duration{0, every} {
			e := newExporter()
			for range 20 {
				if e.run(1000, every, lasted, every); e.Warm() {
					e.want(t, fmt.Sprint("every ", every, ", lasting ", lasted), 1000)
				}
			}
			if !e.Warm() {
				t.Errorf("with a datagram every %v it is never warm", every)
			}
		}
	}
}

func TestAnOutageIsNotADropInDemand(t *testing.T) {
	e := newExporter()
	e.run(1000, time.Second/10, 0, time.Minute)
	e.now = e.now.Add(20 * time.Second)
	if e.run(1000, time.Second/10, 0, time.Second); e.Warm() {
		t.Error("it averages over the outage")
	}
	e.run(1000, time.Second/10, 0, 20*time.Second)
	e.want(t, "afterwards", 1000)
}

func TestAScanIsBounded(t *testing.T) {
	e := newExporter()
	e.run(0, time.Second, 0, time.Minute)
	const scanned = 3 * maxKeys
	for i := range scanned {
		e.Add(Key{Destination: netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})}, 1, 0)
	}
	bits, total := e.buckets[len(e.buckets)-1].bits, 0.0
	for _, n := range bits {
		total += n
	}
	if len(bits) > maxKeys+scanned/256 || total != 8*scanned {
		t.Errorf("%d keys hold %v bits", len(bits), total)
	}
}

func TestGroupAndSplit(t *testing.T) {
	var table routes.Table
	for _, p := range []string{"0.0.0.0/0", "192.0.2.0/24", "192.0.2.64/26"} {
		table.Put(netip.MustParsePrefix(p), 0, 0, routes.Route{})
	}
	rates := Rates{}
	for address, rate := range map[string]float64{"192.0.2.1": 6, "192.0.2.70": 3, "192.0.2.130": 6, "192.0.2.200": 25, "203.0.113.1": 1, "2001:db8::1": 2} {
		rates[Key{Destination: netip.MustParseAddr(address)}] = rate
	}
	for _, c := range []struct {
		cells bool
		above float64
		want  []string
	}{
		{false, 99, []string{"192.0.2.0/24 37", "192.0.2.64/26 3", "128.0.0.0/1 1"}},
		{false, 10, []string{"192.0.2.0/25 6", "192.0.2.128/26 6", "192.0.2.200/32 25", "192.0.2.64/26 3", "128.0.0.0/1 1"}},
		{true, 99, []string{"192.0.2.0/26 6", "192.0.2.64/26 3", "192.0.2.128/25 31", "200.0.0.0/5 1"}},
	} {
		var got []string
		groups, unrouted := ByMatch(&table, rates.Sorted(), c.cells)
		for _, g := range groups {
			g.Split(c.above, func(piece Group) { got = append(got, fmt.Sprint(piece.Prefix, piece.Rate())) })
		}
		if !slices.Equal(got, c.want) || unrouted != 2 {
			t.Errorf("with cells %v, above %v: %q and %v unrouted, want %q", c.cells, c.above, got, unrouted, c.want)
		}
	}
}
