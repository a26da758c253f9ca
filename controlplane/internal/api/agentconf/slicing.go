package agentconf

import (
	"cmp"
	"path/filepath"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Slicing makes the switch a part of a sliced fabric.
type Slicing struct {
	File   string           `yaml:"fabric,required"`
	Block  string           `yaml:"block"`
	Switch string           `yaml:"switch"`
	Links  []slicespec.Link `yaml:"links,required"`

	Fabric *slicespec.Fabric
	Place  slicespec.Place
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
	if s.Block == "" && s.Switch == "" && len(s.Fabric.Blocks[0].Spines) > 0 {
		s.Switch = c.Name
	} else if s.Switch == "" {
		s.Block = cmp.Or(s.Block, c.Name)
	}
	own := c.findPlace("slicing", &s.Block, &s.Switch)
	if own == nil {
		return
	}
	s.Place = *own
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

// findPlace looks a switch up by its own name or by that of its block, and fills in the other.
func (c *Config) findPlace(at string, block, member *string) *slicespec.Place {
	s, key, name := c.Slicing, "block", *block
	if *member != "" {
		key, name = "switch", *member
	}
	place := s.Fabric.Place(name)
	switch {
	case name == "":
		c.file.Faultf(at, `needs "block" or "switch"`)
	case place == nil && s.Fabric.Block(name) != nil:
		c.file.Faultf(at+"."+key, `%s has several switches; name one with "switch"`, name)
	case place == nil:
		var names []string
		for _, p := range s.Fabric.Places() {
			names = append(names, p.Name)
		}
		c.file.Faultf(at+"."+key, "%s has no %s named %q; %s", s.File, key, name, yamlfile.Suggest(name, names))
	case *block != "" && *block != place.Block.Name:
		c.file.Faultf(at+".block", "%s is in %s", name, place.Block.Name)
	default:
		*block = place.Block.Name
		if place.Stage == slicespec.Whole {
			*member = ""
		}
		return place
	}
	return nil
}

func (c *Config) checkSliceLinks() {
	s, f := c.Slicing, c.file
	taken, speeds := map[fib.Port]bool{}, map[string]float64{}
	for i := range s.Links {
		at := problem.Item("slicing.links", i)
		l := &s.Links[i]
		switch far := c.findPlace(at, &l.Block, &l.Member); {
		case !slices.ContainsFunc(c.Ports, func(p Port) bool { return p.ID == l.Port }):
			f.Faultf(at+".port", "there is no port %d", l.Port)
		case l.Port > fib.MaxPort || !c.Ports.Find(l.Port).Routed:
			f.Faultf(at+".port", "a slice's link is a routed front port, with no bundle or VLAN")
		case taken[l.Port]:
			f.Faultf(at+".port", "port %d is given twice", l.Port)
		case far == nil:
		case s.Place.Stage == slicespec.Whole && l.Block == s.Block:
			f.Faultf(at+".block", "%s is this switch's own block", l.Block)
		case s.Place.Stage != slicespec.Whole && (l.Block == s.Block) != (far.Stage != s.Place.Stage), far.Stage == slicespec.Leaf && s.Place.Stage == slicespec.Leaf:
			f.Faultf(at+".switch", "%s is a %s of %s; a link joins a leaf to a spine of its block, or the spines of two blocks", far.Name, far.Stage, l.Block)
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
