package routematch

import (
	"slices"

	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/internal/problem"
)

// Conditions on a route's attributes hold where every one that is set does.
type Conditions struct {
	// AllCommunities, AnyCommunity and NoCommunity take communities of all kinds.
	AllCommunities []CommunityPattern `yaml:"all-communities"`
	AnyCommunity   []CommunityPattern `yaml:"any-community"`
	NoCommunity    []CommunityPattern `yaml:"no-community"`
	ASPath         PathPattern        `yaml:"as-path"`
	MinPathLength  uint16             `yaml:"min-as-path-length"`
	MaxPathLength  *uint16            `yaml:"max-as-path-length"`
	Origin         *pathattr.Origin   `yaml:"origin"`
}

// Route is the attributes that conditions read.
type Route struct {
	Path        pathattr.Path
	Communities pathattr.Communities
	Origin      pathattr.Origin
	// text is Path written out, once for all the expressions that read it.
	text string
}

// Hold reports whether the route meets the conditions.
func (c *Conditions) Hold(r *Route) bool {
	present := func(p CommunityPattern) bool { return p.In(&r.Communities) }
	absent := func(p CommunityPattern) bool { return !present(p) }
	switch {
	case c.Origin != nil && *c.Origin != r.Origin,
		c.MinPathLength > 0 && r.Path.Len() < int(c.MinPathLength),
		c.MaxPathLength != nil && r.Path.Len() > int(*c.MaxPathLength),
		slices.ContainsFunc(c.AllCommunities, absent),
		len(c.AnyCommunity) > 0 && !slices.ContainsFunc(c.AnyCommunity, present),
		slices.ContainsFunc(c.NoCommunity, present):
		return false
	case c.ASPath.re == nil:
		return true
	case r.text == "":
		r.text = r.Path.String()
	}
	if c.ASPath.fast != nil {
		return c.ASPath.fast.matches(r.text)
	}
	return c.ASPath.re.MatchString(r.text)
}

// Check adds the faults of conditions that stand at the YAML path at.
func (c *Conditions) Check(at string, ps *problem.List) {
	if c.MaxPathLength != nil && *c.MaxPathLength < c.MinPathLength {
		ps.Addf(at+".max-as-path-length", "is below min-as-path-length, so nothing can match")
	}
}
