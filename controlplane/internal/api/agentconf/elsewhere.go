package agentconf

import (
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// ParseElsewhere is [Parse] for the file of another machine, which is to be rehearsed. It gets the policy and the program
// by their names in dir, and reads nothing itself: no certificate, and no fabric of slices, whose key it leaves out.
func ParseElsewhere(path string, data []byte, dir string, read func(name string) ([]byte, error)) (*Config, error) {
	c := defaults()
	file, err := yamlfile.Decode(path, data, c)
	if err != nil {
		return nil, err
	}
	c.elsewhere, c.Slicing, c.API.TLS, c.Target.TLS = read, nil, tlsfile.Files{}, tlsfile.Files{}
	return c.finish(file, dir)
}

func (c *Config) readStaged() (*staged.Document, error) {
	if c.elsewhere == nil {
		return staged.Load(c.StagedPolicy)
	}
	data, err := c.elsewhere(c.StagedPolicy)
	if err != nil {
		return nil, err
	}
	return staged.Parse(c.StagedPolicy, data)
}

func (c *Config) readProgram() (*dataplane.Pipeline, error) {
	if c.elsewhere == nil {
		return c.Target.Pipeline.Read()
	}
	return c.Target.Pipeline.ReadWith(c.elsewhere)
}

// Places knows where each value of the file stands, and has no fault yet.
func (c *Config) Places() *yamlfile.File { return c.file.Clone() }

// At is the port's path in the file.
func (p Port) At() string { return p.at }
