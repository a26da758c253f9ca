package mark

import (
	"crypto/tls"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
)

func TestEachSegmentIsReportedOnce(t *testing.T) {
	to := netip.MustParseAddr("198.51.100.7")
	at := func(segments, retransmits uint32) record {
		return record{to.As16(), 12, 8 * 41_000, 40_000, segments, retransmits}
	}
	var m Marker
	for i, step := range []struct {
		now                   record
		segments, retransmits uint32
	}{
		{now: record{Destination: to.As16(), MinRTT: math.MaxUint32, Segments: 2, Retransmits: 1}},
		{at(10, 1), 10, 1},
		{now: at(10, 1)},
		{at(math.MaxUint32, 4), math.MaxUint32 - 10, 3},
		{at(4, 4), 5, 0},
	} {
		var want []egressspec.Flow
		if step.segments > 0 {
			want = append(want, egressspec.Flow{
				Destination: to, DSCP: 12, RTT: 41 * time.Millisecond, MinRTT: 40 * time.Millisecond, Segments: step.segments, Retransmits: step.retransmits,
			})
		}
		if got := m.news(map[cookie]record{1: step.now}); !slices.Equal(got, want) {
			t.Errorf("step %d: got %v, want %v", i, got, want)
		}
	}
}

func TestTheBaselineTakesWhatIsLeft(t *testing.T) {
	const quarter = 1 << drawBits / 4
	for _, c := range []struct {
		shares map[uint8]float64
		want   []band
	}{
		{map[uint8]float64{12: 0.25}, []band{{12, quarter}, {0, 2 * quarter}}},
		{map[uint8]float64{12: 0.25, 24: 0.5}, []band{{12, quarter}, {24, 3 * quarter}, {0, 4 * quarter}}},
		{map[uint8]float64{12: 0.25, 0: 0}, []band{{0, 0}, {12, quarter}}},
	} {
		if got := (Config{Shares: c.shares}).bands(); !slices.Equal(got, c.want) {
			t.Errorf("%v: got %v, want %v", c.shares, got, c.want)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"no interface":     func(c *Config) { c.Interfaces = nil },
		"at least 10ms":    func(c *Config) { c.Interval = 0 },
		"go nowhere":       func(c *Config) { c.Controller = "" },
		"is not the URL":   func(c *Config) { c.Controller = "127.0.0.1:9180" },
		"would not use":    func(c *Config) { c.TLS = new(tls.Config) },
		"64 is not a DSCP": func(c *Config) { c.Shares[64] = 0.1 },
		"cannot have NaN":  func(c *Config) { c.Shares[1] = math.NaN() },
		"add up to 110%":   func(c *Config) { c.Shares[1] = 0.6 },
		"add up to 0%":     func(c *Config) { c.Shares = nil },
	} {
		c := Config{Interfaces: []string{"eth0"}, Shares: map[uint8]float64{12: 0.5}, Interval: time.Second, Controller: "http://127.0.0.1:9180"}
		if spoil(&c); !strings.Contains(fmt.Sprint(c.Check()), want) {
			t.Errorf("got %v, want %q", c.Check(), want)
		}
	}
}
