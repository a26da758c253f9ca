package agentconf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/problem"
)

const (
	maxCollectors          = 8
	defaultCounterInterval = bgp.Duration(time.Second)
)

// BMPCollector is a station that the agent calls.
type BMPCollector struct {
	Address string    `yaml:"address,required"`
	Policy  BMPPolicy `yaml:"policy,anycase"`
}

// BMPPolicy says whether routes are sent as received, as import policy left them, or both ways.
type BMPPolicy string

var bmpViews = map[BMPPolicy][]bgp.View{"pre": {bgp.BeforePolicy}, "post": {bgp.AfterPolicy}, "both": {bgp.BeforePolicy, bgp.AfterPolicy}}

// Views returns the same for the speaker.
func (p BMPPolicy) Views() []bgp.View { return bmpViews[cmp.Or(p, "both")] }

// SFlow turns sampling on. In a checked Config, its defaults are filled in.
type SFlow struct {
	Collectors      []CollectorAddress `yaml:"collectors,required"`
	Rate            uint32             `yaml:"rate,required"`
	AgentAddress    netip.Addr         `yaml:"agent-address"`
	CounterInterval bgp.Duration       `yaml:"counter-interval"`
}

// CollectorAddress is where sFlow goes.
type CollectorAddress netip.AddrPort

// UnmarshalText reads an IP address, with a port or without.
func (a *CollectorAddress) UnmarshalText(text []byte) error {
	const sflowPort = 6343
	to, err := netip.ParseAddrPort(string(text))
	if address, bare := netip.ParseAddr(string(text)); bare == nil {
		to, err = netip.AddrPortFrom(address, sflowPort), nil
	}
	if err != nil || to.Port() == 0 || to.Addr().IsUnspecified() {
		return fmt.Errorf("%q is not an IP address and port such as 192.0.2.9:%d", text, sflowPort)
	}
	*a = CollectorAddress(to)
	return nil
}

// SampleRate is 0 where nothing is sampled.
func (c *Config) SampleRate() uint32 {
	if c.SFlow == nil {
		return 0
	}
	return c.SFlow.Rate
}

func (c *Config) checkExports() {
	f := c.file
	if len(c.BMP) > maxCollectors {
		f.Faultf("bmp", "there may be %d collectors", maxCollectors)
	}
	for i, b := range c.BMP {
		at := problem.Item("bmp", i)
		if host, port, ok := splitHostPort(b.Address); !ok || host == "" || port == 0 {
			f.Faultf(at+".address", "%q is not a host and port such as 127.0.0.1:11019", b.Address)
		} else if slices.IndexFunc(c.BMP, func(o BMPCollector) bool { return o.Address == b.Address }) < i {
			f.Faultf(at+".address", "%s stands twice", b.Address)
		}
		if b.Policy.Views() == nil {
			f.Faultf(at+".policy", "%q is none of pre, post and both", b.Policy)
		}
	}
	if c.SFlow != nil {
		c.checkSFlow(c.SFlow)
	}
}

func (c *Config) checkSFlow(s *SFlow) {
	f := c.file
	if err := c.Profile.CheckSampling(); err != nil {
		f.Faultf("sflow", "%v", err)
	}
	if len(s.Collectors) == 0 || len(s.Collectors) > maxCollectors {
		f.Faultf("sflow.collectors", "there must be from 1 to %d", maxCollectors)
	}
	for i, to := range s.Collectors {
		if slices.Index(s.Collectors, to) < i {
			f.Faultf(problem.Item("sflow.collectors", i), "%s stands twice", netip.AddrPort(to))
		}
	}
	if s.Rate == 0 {
		f.Faultf("sflow.rate", "must be at least 1; 4096 samples one frame in 4,096")
	}
	if !f.Has("sflow.counter-interval") {
		s.CounterInterval = defaultCounterInterval
	}
	if d := time.Duration(s.CounterInterval); d < 50*time.Millisecond || d > time.Hour {
		f.Faultf("sflow.counter-interval", "must be from 50ms to 1h")
	}
	s.AgentAddress = cmp.Or(s.AgentAddress.Unmap(), c.BGP.RouterID)
}

// BitsPerSecond is the port's speed to six digits, which undoes the error of a float32.
func (p Port) BitsPerSecond() float64 {
	bits, _ := strconv.ParseFloat(strconv.FormatFloat(p.Speed.Bits(), 'g', 6, 64), 64) // any that is formatted parses
	return bits
}
