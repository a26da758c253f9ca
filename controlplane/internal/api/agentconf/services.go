package agentconf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/problem"
)

const (
	maxRelayServers                                 = 64
	defaultAdvertiseInterval, mostAdvertiseInterval = 200 * time.Second, 10 * time.Minute
	defaultLLDPInterval                             = 30 * time.Second
)

// onOff is a key that is true, false, or has settings.
type onOff struct{ off bool }

// TakesKeys implements yamlfile.Shorthand.
func (*onOff) TakesKeys() {}

// UnmarshalText reads true or false.
func (o *onOff) UnmarshalText(text []byte) error {
	on, ok := bgp.ParseSwitch(text)
	if !ok {
		return fmt.Errorf("%q is not true, false, or settings such as {interval: 10s}", text)
	}
	o.off = !on
	return nil
}

// Advertisements offer an interface as its hosts' IPv6 router.
type Advertisements struct {
	onOff
	Interval bgp.Duration `yaml:"interval"`
	Managed  bool         `yaml:"managed"`
	Other    bool         `yaml:"other"`
}

func (a *Advertisements) forHost() *hostif.Advertisement {
	if a == nil || a.off {
		return nil
	}
	return &hostif.Advertisement{Interval: cmp.Or(time.Duration(a.Interval), defaultAdvertiseInterval), Managed: a.Managed, Other: a.Other}
}

// checkServices is for what the agent does on a routed interface.
func (c *Config) checkServices(p Port) {
	f := c.file
	for _, key := range []string{".mtu", ".dhcp-relay", ".router-advertisements"} {
		if f.Has(p.at+key) && c.Host == nil {
			f.Faultf(p.at+key, `needs "host-interfaces", through which the agent answers`)
		}
	}
	if f.Has(p.at+".mtu") && (p.MTU < minMTU || p.MTU > maxMTU) {
		f.Faultf(p.at+".mtu", "must be from %d to %d", minMTU, maxMTU)
	}
	if a := p.Advertise.forHost(); a != nil && (a.Interval < time.Second || a.Interval > mostAdvertiseInterval) {
		f.Faultf(p.at+".router-advertisements.interval", "must be from 1s to 10m")
	}
	if len(p.Relay) > maxRelayServers {
		f.Faultf(p.at+".dhcp-relay", "there are %d servers; the limit is %d", len(p.Relay), maxRelayServers)
	}
	for i, server := range p.Relay {
		serves := func(own netip.Prefix) bool { return own.Addr().Is4() == server.Is4() && own.Addr().IsGlobalUnicast() }
		if at := problem.Item(p.at+".dhcp-relay", i); !server.IsGlobalUnicast() || server.Is4In6() {
			f.Faultf(at, "%s is not an address that can be routed", server)
		} else if !slices.ContainsFunc(p.Addresses, serves) {
			f.Faultf(at, "%s has no address of that family, by which the server would choose a pool", p.Label())
		}
	}
}

func (c *Config) warnOfMTUs() (warnings []string) {
	i := slices.IndexFunc(c.Ports, func(p Port) bool { return p.MTU != 0 })
	if i >= 0 && c.Profile.Platform != fib.V1Model {
		warnings = append(warnings, c.Ports[i].at+".mtu: with this profile it holds only for the switch's own packets; the pipeline checks none")
	}
	return warnings
}

// LLDP is spoken on every front port.
type LLDP struct {
	onOff
	Interval bgp.Duration `yaml:"interval"`
}

// Expectation is who should be at the other end of a port. An empty name stands for any.
type Expectation struct {
	System string `yaml:"system"`
	Port   string `yaml:"port"`
}

// LLDPInterval is 0 where LLDP is off.
func (c *Config) LLDPInterval() time.Duration {
	if c.LLDP == nil || c.LLDP.off {
		return 0
	}
	return cmp.Or(time.Duration(c.LLDP.Interval), defaultLLDPInterval)
}

func (c *Config) checkLLDP() {
	if every := c.LLDPInterval(); every != 0 {
		c.needSwitching("lldp", "LLDP frames")
		if every < time.Second || every > time.Hour {
			c.file.Faultf("lldp.interval", "must be from 1s to 1h")
		}
		return
	}
	for _, p := range c.Ports {
		if p.Expect != nil {
			c.file.Faultf(p.at+".expect", `needs "lldp: true"`)
		}
	}
}
