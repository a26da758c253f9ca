package agentconf

import (
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

// FPM is how zebra's routes are taken.
type FPM struct {
	Quiet  bgp.Duration `yaml:"quiet"`
	Linger bgp.Duration `yaml:"linger"`
}

// defaultFPMQuiet leaves BGP time to come back.
const defaultFPMQuiet = 30 * time.Second

// Kernel is a table of the kernel's, whose routes are taken.
type Kernel struct {
	Table uint32 `yaml:"table,required"`
}

func (c *Config) checkSources() {
	if d := time.Duration(c.FPM.Quiet); d < 10*time.Millisecond || d > time.Hour {
		c.file.Faultf("fpm.quiet", "must be from 10ms to 1h")
	}
	if d := time.Duration(c.FPM.Linger); d < 0 || d > time.Hour {
		c.file.Faultf("fpm.linger", "must be from 0s to 1h")
	}
	const localTable = 255
	if c.Kernel != nil && (c.Kernel.Table == 0 || c.Kernel.Table == localTable) {
		c.file.Faultf("kernel.table", "%d holds no routes to follow; the main table is 254", c.Kernel.Table)
	}
}
