package engine

// Member is an action that groups and entries share. Changing its Call needs
// the pipeline's lock.
type Member struct {
	// ID is 0 in a one-shot set.
	ID   uint32
	Call Call
}

// Group is a weighted choice of members. Changing it needs the pipeline's lock.
type Group struct {
	// ID is 0 for a one-shot set.
	ID      uint32
	choices []Choice
	slots   int
	watches bool
}

// Choice is a member's place in a group.
type Choice struct {
	Member *Member
	Weight int
	// A member that Watches a Port is passed over while that is down.
	Watches bool
	Port    uint32
}

// Set replaces the group's contents, and keeps the slice.
func (g *Group) Set(choices []Choice) {
	g.choices, g.slots, g.watches = choices, 0, false
	for _, c := range choices {
		g.slots += c.Weight
		g.watches = g.watches || c.Watches
	}
}

// Choices returns what was set.
func (g *Group) Choices() []Choice { return g.choices }

// Slots returns the sum of the weights.
func (g *Group) Slots() int { return g.slots }

// choose takes the hash modulo the number of slots, as bmv2 does.
func (g *Group) choose(hash uint64, down *PortSet) *Call {
	slots := g.slots
	if g.watches {
		slots = 0
		for i := range g.choices {
			slots += g.choices[i].usable(down)
		}
	}
	if slots == 0 {
		return nil
	}
	slot := int(hash % uint64(slots))
	for i := range g.choices {
		if slot -= g.choices[i].usable(down); slot < 0 {
			return &g.choices[i].Member.Call
		}
	}
	return nil
}

func (c *Choice) usable(down *PortSet) int {
	if c.Watches && down.Has(c.Port) {
		return 0
	}
	return c.Weight
}

// PortSet is a set of ports. Those from [DropPort] up are never in it.
type PortSet [DropPort]bool

// Has reports whether port is in the set.
func (s *PortSet) Has(port uint32) bool { return port < DropPort && s[port] }
