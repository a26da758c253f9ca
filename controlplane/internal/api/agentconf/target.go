package agentconf

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
)

// PipelineFiles is a compiled pipeline, for a target that has none.
type PipelineFiles struct {
	P4Info       string `yaml:"p4info"`
	DeviceConfig string `yaml:"device-config"`
}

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

// maxPipelineBytes is several times a Tofino's device config.
const maxPipelineBytes = 512 << 20

func (c *Config) readPipeline() {
	files, p := c.Target.Pipeline, &dataplane.Pipeline{}
	var err error
	if files.P4Info == "" {
		c.file.Faultf("target.pipeline", "\"p4info\" is missing")
	} else if p.P4Info, err = textfile.ReadAtMost(files.P4Info, maxPipelineBytes); err != nil {
		c.file.Faultf("target.pipeline.p4info", "%v", err)
	} else if text, fault := textfile.Decode(p.P4Info); fault == nil {
		p.P4Info = []byte(text) // it is not in the binary form
	}
	if files.DeviceConfig != "" {
		if p.DeviceConfig, err = textfile.ReadAtMost(files.DeviceConfig, maxPipelineBytes); err != nil {
			c.file.Faultf("target.pipeline.device-config", "%v", err)
		}
	}
	if p.P4Info != nil && err == nil {
		if err := p.Check(c.Profile); err != nil {
			c.file.Faultf("target.pipeline", "%s: %v", files.P4Info, err)
		} else {
			c.pipeline = p
		}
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
