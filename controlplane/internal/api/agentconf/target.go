package agentconf

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/problem"
)

// PipelineFiles is a compiled pipeline, for a target that has none.
type PipelineFiles = p4files.Files

const defaultCPUQueue = "0x1"

// GNMI is the address of the target's gNMI server.
func (t Target) GNMI() string { return cmp.Or(t.GNMIAddress, t.Address) }

func (c *Config) checkTarget() {
	t := &c.Target
	if host, port, ok := splitHostPort(t.Address); !ok || host == "" || port == 0 {
		c.file.Faultf("target.address", "%q is not a host and port such as 127.0.0.1:9559", t.Address)
	}
	if t.ElectionID == 0 {
		c.file.Faultf("target.election-id", "must be at least 1")
	}
	if d := time.Duration(t.TakeOverAfter); c.file.Has("target.take-over-after") && (d < 10*time.Millisecond || d > time.Hour) {
		c.file.Faultf("target.take-over-after", "must be from 10ms to 1h; leave it out never to take over")
	}
	var err error
	if c.TargetTLS, err = t.TLS.Client(); err != nil {
		c.file.Faultf("target.tls", "%v", err)
	}
	if c.Profile, err = fib.ProfileNamed(t.Profile); err != nil {
		c.file.Faultf("target.profile", "%v", err)
	} else if t.Pipeline != (PipelineFiles{}) {
		c.readPipeline()
	}
	if t.CPUQueue != defaultCPUQueue && err == nil && c.Profile.Platform != fib.PINS {
		c.file.Faultf("target.cpu-queue", "is of use only with \"profile: pins\"")
	}
	c.checkPINSPeers()
	c.narrowFamilies()
}

// narrowFamilies keeps a switch from attracting traffic of a family that its program cannot route.
func (c *Config) narrowFamilies() {
	only, narrow := map[fib.Part]attr.Family{fib.PartIPv4: attr.IPv6, fib.PartIPv6: attr.IPv4}[c.Profile.Lacks&(fib.PartIPv4|fib.PartIPv6)]
	for i := 0; narrow && i < len(c.BGP.Peers); i++ {
		p := &c.BGP.Peers[i]
		if len(p.Families) > 0 && !slices.Contains(p.Families, only) {
			c.file.Faultf(problem.Item("peers", i), "the program routes only %s, which is not among its families", only)
		}
		p.Families = []attr.Family{only}
	}
}

// checkPINSRoom refuses more ports and addresses than the named P4Info has entries for.
func (c *Config) checkPINSRoom() {
	if c.Profile.Platform != fib.PINS || c.pipeline == nil {
		return
	}
	own := slices.DeleteFunc(c.ownAddresses(), netip.Addr.Is6)
	slices.SortFunc(own, netip.Addr.Compare)
	if err := c.pipeline.CheckRoom(c.Profile, c.Interfaces(), len(slices.Compact(own))); err != nil {
		c.file.Faultf("target.pipeline", "%s: %v", c.Target.Pipeline.P4Info, err)
	}
}

// checkPINSPeers refuses a session that could never come up, as its packets would not reach the CPU.
func (c *Config) checkPINSPeers() {
	for i, p := range c.BGP.Peers {
		if c.Profile.Platform == fib.PINS && c.Host != nil && p.Address.Is6() && !p.Address.IsLinkLocalUnicast() && p.OnPort == nil {
			c.file.Faultf(problem.Item("peers", i)+".address", "SONiC PINS cannot pass a global IPv6 address to the CPU; peer over IPv4, or with \"on-port\"")
		}
	}
}

func (c *Config) readPipeline() {
	files := c.Target.Pipeline
	p, err := c.readProgram()
	if fault, ok := errors.AsType[p4files.KeyError](err); ok {
		c.file.Faultf("target.pipeline."+fault.Key, "%v", err)
		return
	} else if err != nil {
		c.file.Faultf("target.pipeline", "%v", err)
		return
	}
	if p.Mapping != nil {
		if c.Profile.Name != "bmv2" {
			c.file.Faultf("target.profile", "a mapping takes its place; leave it out")
		}
		if c.Profile, err = p.Profile(); err != nil {
			c.file.Faultf("target.pipeline.mapping", "%v", err)
			return
		}
	}
	if err := p.Check(c.Profile); err != nil {
		c.file.Faultf("target.pipeline", "%s: %v", files.P4Info, err)
		return
	}
	if c.pipeline = p; c.Host != nil && c.Profile.Lacks&fib.PartCPU != 0 {
		c.file.Faultf("host-interfaces", "they need a mapping with packet-in, packet-out, and a way to the CPU for the switch's own addresses")
	}
}

// Plane is the data plane's configuration.
func (c *Config) Plane() dataplane.Config {
	return dataplane.Config{
		Address: c.Target.Address, DeviceID: c.Target.DeviceID, ElectionID: c.Target.ElectionID, TLS: c.TargetTLS,
		TakeOverAfter: time.Duration(c.Target.TakeOverAfter),
		Profile:       c.Profile, Pipeline: c.pipeline, CPUQueue: c.Target.CPUQueue, AuditInterval: time.Duration(c.Target.AuditInterval),
		Budget: c.Budget.Limits(), Interfaces: c.Interfaces(), HashSeed: c.HashSeed(), PuntRates: c.PuntRates.ByReason(),
		BFDPuntRate: int(c.PuntRates.BFD),
	}
}
