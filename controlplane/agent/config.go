package agent

import (
	"fmt"
	"log/slog"
	"net"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane/fib"
)

// Config is a checked configuration file; docs/reference/config.md lists its keys.
type Config struct {
	path string
	file *agentconf.Config
}

// LoadConfig reads and checks a file. Its error has a line for each fault, as
// file:line:column and cause.
func LoadConfig(path string) (*Config, error) {
	file, err := agentconf.Load(path)
	if err != nil {
		return nil, err
	}
	return &Config{path, file}, nil
}

// ParseConfig is [LoadConfig] for text that is in memory. The path is for
// messages, and is where relative paths start.
func ParseConfig(path string, text []byte) (*Config, error) {
	file, err := agentconf.Parse(path, text)
	if err != nil {
		return nil, err
	}
	return &Config{path, file}, nil
}

// Options is what the configuration file does not say.
type Options struct {
	// Logger defaults to discarding.
	Logger *slog.Logger
	// ReplacePipeline lets the agent wipe a switch that runs a foreign pipeline.
	ReplacePipeline bool
	// UpdatePipeline has the agent install its pipeline in place of a compatible one: see [dataplane.Config].
	UpdatePipeline bool
	// BGPListener, where set, stands in for listen.bgp. The agent closes it.
	BGPListener net.Listener
	// Insecure lets the API and the metrics listen beyond loopback without mutual TLS.
	Insecure bool
	// Version is what the agent reports as its own. By default it is the main module's.
	Version string
}

// Check refuses a listener that would be open to anyone, and an update with no pipeline, as [New] does.
func (c *Config) Check(options Options) error {
	if options.UpdatePipeline && c.file.Profile.Platform != fib.V1Model && c.file.Target.Pipeline.P4Info == "" {
		return fmt.Errorf("%s: there is no pipeline to update to; name its files under target.pipeline", c.path)
	}
	return c.file.CheckExposure(options.Insecure)
}

// Warnings lists what the file says that is allowed, but unlikely to be meant. A running agent logs them.
func (c *Config) Warnings() []string { return c.file.Warnings() }
