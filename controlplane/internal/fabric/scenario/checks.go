package scenario

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
	"github.com/headgate/headgate/rpa"
)

// Kind is what a check looks at.
type Kind string

// The kinds.
const (
	NoLoop      Kind = "no-loop"
	NoBlackHole Kind = "no-black-hole"
	MaxShare    Kind = "max-share"
	PeakGroups  Kind = "peak-groups"
	MaxLoss     Kind = "max-loss"
	Recovers    Kind = "recovers"
	FollowsPlan Kind = "follows-plan"
)

// Check is something that must hold.
type Check struct {
	Name string
	Kind Kind
	// Nodes or Links are where it looks.
	Nodes []topology.NodeID
	Links []topology.LinkID
	// Limit is a fraction of all traffic, or a number of groups, seconds or standard deviations.
	Limit float64
	// After is how many steps must have settled before it holds.
	After int
	// At, for plain-bgp, has each number of steps after which it holds.
	At []int
	// SettledOnly excuses it in every passing state.
	SettledOnly bool
	// A BuiltIn check holds only while fewer steps than Until have settled.
	BuiltIn bool
	Until   int
}

type checkSpec struct {
	Kind   Kind                   `yaml:"check,required,anycase"`
	Name   string                 `yaml:"name"`
	Nodes  topology.Selector      `yaml:"nodes"`
	Links  *topology.LinkSelector `yaml:"links"`
	Share  rpa.Percent            `yaml:"share"`
	Groups *uint32                `yaml:"groups"`
	Within time.Duration          `yaml:"within"`
	Cycles *uint32                `yaml:"cycles"`
	At     []string               `yaml:"at"`
	After  string                 `yaml:"after"`
	When   string                 `yaml:"when,anycase"`
}

// keysOf lists the keys that only some kinds have.
var keysOf = map[Kind][]string{
	NoLoop: {}, NoBlackHole: {}, MaxShare: {"nodes", "links", "share"}, PeakGroups: {"nodes", "groups"},
	MaxLoss: {"share"}, Recovers: {"within"}, FollowsPlan: {}, Relieved: {"cycles"}, PlainBGP: {"at"},
}

func (r *reader) checks(specs []checkSpec, steps map[string][]stepSpec) {
	var names []string
	for i, spec := range specs {
		at := problem.Item("checks", i)
		c := r.check(at, spec)
		if slices.Contains(names, c.Name) || c.Name == Settles {
			r.file.Faultf(at+".name", "there is already a check called %q; give this one another name", c.Name)
		}
		names, r.Checks = append(names, c.Name), append(r.Checks, c)
	}
	for _, c := range r.LossChecks() {
		names = append(names, c.Name)
	}
	for key, list := range steps {
		for i, step := range list {
			for j, name := range step.Excuse {
				if !slices.Contains(names, name) {
					r.file.Faultf(problem.Item(problem.Item(key, i)+".excuse", j), "there is no check %q; %s", name, yamlfile.Suggest(name, names))
				}
			}
		}
	}
}

func (r *reader) check(at string, spec checkSpec) Check {
	f := r.file
	c := Check{Name: texttable.Plain(cmp.Or(spec.Name, string(spec.Kind))), Kind: spec.Kind, SettledOnly: spec.When == "settled"}
	keys, known := keysOf[c.Kind]
	if !known {
		var kinds []string
		for _, kind := range slices.Sorted(maps.Keys(keysOf)) {
			kinds = append(kinds, string(kind))
		}
		f.Faultf(at+".check", "%q is unknown; %s", c.Kind, yamlfile.Suggest(string(c.Kind), kinds))
		return c
	}
	for _, key := range []string{"nodes", "links", "share", "groups", "within", "cycles", "at"} {
		if f.Has(at+"."+key) && !slices.Contains(keys, key) {
			f.Faultf(at+"."+key, "means nothing to %s", c.Kind)
		}
	}
	if !c.SettledOnly && spec.When != "" && spec.When != "always" {
		f.Faultf(at+".when", "%q is not always or settled", spec.When)
	}
	if spec.After != "" {
		var err error
		if c.After, err = r.StepsThrough(spec.After); err != nil {
			f.Faultf(at+".after", "%v", err)
		}
	}
	if c.Kind != PeakGroups && len(r.Demands) == 0 {
		f.Faultf(at, "%s is measured from packets, so the scenario needs demands", c.Kind)
	}
	r.scope(at, spec, &c)
	return c
}

// scope sets where a check looks, and its limit.
func (r *reader) scope(at string, spec checkSpec, c *Check) {
	f := r.file
	switch c.Kind {
	case MaxShare:
		c.Limit = float64(spec.Share) / 100
		switch {
		case c.Limit == 0 || (spec.Nodes == nil) == (spec.Links == nil):
			f.Faultf(at, "max-share needs a share, such as 40%%, and either nodes or links")
		case spec.Links != nil:
			c.Links = r.SelectLinks(f, at+".links", *spec.Links)
		default:
			c.Nodes = r.Select(f, at+".nodes", spec.Nodes)
		}
	case MaxLoss:
		c.Limit = float64(spec.Share) / 100
		if c.Limit == 0 {
			f.Faultf(at, "max-loss needs a share, such as 25%%")
		}
	case Recovers:
		c.Limit = spec.Within.Seconds()
		if c.Limit <= 0 || spec.Within >= time.Duration(r.Timeout) {
			f.Faultf(at, "recovers needs a time, such as \"within: 1s\", that is below the timeout")
		}
	case FollowsPlan:
		c.Limit = sigmas
		if r.Slicing == nil {
			f.Faultf(at, "follows-plan needs \"slicing\", whose controllers make the plan")
		}
	case Relieved, PlainBGP:
		r.egressScope(at, spec, c)
	case PeakGroups:
		if spec.Nodes == nil {
			spec.Nodes = topology.Selector{"*"}
		}
		c.Nodes = r.Select(f, at+".nodes", spec.Nodes)
		if named := c.Nodes; len(named) > 0 {
			c.Nodes = slices.DeleteFunc(slices.Clone(named), func(id topology.NodeID) bool { return r.Nodes[id].Kind != topology.Headgate })
			if n := &r.Nodes[named[0]]; len(c.Nodes) == 0 {
				f.Faultf(at+".nodes", "%s runs %s, and only a Headgate's groups are counted", n.Name, n.Kind)
			}
		}
		c.Limit = float64(*cmp.Or(spec.Groups, new(r.groupsOf(c.Nodes))))
		if spec.Groups == nil && c.Limit == 0 && len(c.Nodes) > 0 {
			f.Faultf(at, "peak-groups needs groups, where the scenario has no budget.groups, or not one for all these switches")
		}
	default:
	}
}
