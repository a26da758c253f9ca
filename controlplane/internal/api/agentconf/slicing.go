package agentconf

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Slicing makes the switch a block of a sliced fabric.
type Slicing struct {
	File  string           `yaml:"fabric,required"`
	Block string           `yaml:"block"`
	Links []slicespec.Link `yaml:"links,required"`

	Fabric *slicespec.Fabric
}

func (c *Config) checkSlicing(dir string) {
	s, f := c.Slicing, c.file
	if s == nil {
		return
	}
	if err := c.Profile.CheckLabels(); err != nil {
		f.Faultf("slicing", "%v", err)
	}
	if !filepath.IsAbs(s.File) {
		s.File = filepath.Join(dir, s.File)
	}
	var err error
	if s.Fabric, err = slicespec.Load(s.File); err != nil {
		f.Faultf("slicing.fabric", "%v", err)
		return
	}
	s.Block = cmp.Or(s.Block, c.Name)
	if s.Fabric.Block(s.Block) == nil {
		f.Faultf("slicing.block", "%s", s.noBlock(s.Block))
	}
	if err := c.CheckQuotas(c.Budget.Limits()); err != nil {
		f.Faultf("budget", "%v", err)
	}
	c.checkSliceLinks()
	for _, p := range c.Ports {
		for _, b := range s.Fabric.Blocks {
			for _, address := range p.Addresses {
				if b.Name != s.Block && slices.ContainsFunc(b.Prefixes, address.Overlaps) {
					f.Faultf(p.at+".addresses", "%s overlaps a prefix that %s puts behind %s", address, s.File, b.Name)
				}
			}
		}
	}
}

func (s *Slicing) noBlock(name string) string {
	var names []string
	for _, b := range s.Fabric.Blocks {
		names = append(names, b.Name)
	}
	return fmt.Sprintf("%s has no block named %q; %s", s.File, name, yamlfile.Suggest(name, names))
}

func (c *Config) checkSliceLinks() {
	s, f := c.Slicing, c.file
	taken, speeds := map[fib.Port]bool{}, map[string]float64{}
	for i, l := range s.Links {
		switch at := problem.Item("slicing.links", i); {
		case !slices.ContainsFunc(c.Ports, func(p Port) bool { return p.ID == l.Port }):
			f.Faultf(at+".port", "there is no port %d", l.Port)
		case l.Port > fib.MaxPort || !c.Ports.Find(l.Port).Routed:
			f.Faultf(at+".port", "a slice's link is a routed front port, with no bundle or VLAN")
		case taken[l.Port]:
			f.Faultf(at+".port", "port %d is given twice", l.Port)
		case s.Fabric.Block(l.Block) == nil:
			f.Faultf(at+".block", "%s", s.noBlock(l.Block))
		case l.Block == s.Block:
			f.Faultf(at+".block", "%s is this switch's own block", l.Block)
		case !(l.Gbps > 0 && l.Gbps < 1e6):
			f.Faultf(at+".gbps", "%v is not a speed in Gbit/s, such as 400", l.Gbps)
		case speeds[l.Block] != 0 && speeds[l.Block] != l.Gbps:
			f.Faultf(at+".gbps", "another link to %s has %v; parallel links must have one speed", l.Block, speeds[l.Block])
		}
		taken[l.Port], speeds[l.Block] = true, l.Gbps
	}
}

// CheckQuotas refuses a budget that is too small for the slices, if there are any.
func (c *Config) CheckQuotas(b fib.Budget) error {
	if c.Slicing == nil {
		return nil
	}
	return c.Slicing.Fabric.CheckBudget(b)
}
