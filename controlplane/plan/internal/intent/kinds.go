package intent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/rpa"
)

// equalize keeps paths of all lengths in use while a layer is replaced (Centralium, section 4.4.1).
type equalize struct {
	Add    topology.Selector `yaml:"add,required"`
	Retire topology.Selector `yaml:"retire"`
}

func (e *equalize) compile(c *compiler) {
	arriving := c.Select(c.file, c.at("add"), e.Add)
	if i := slices.IndexFunc(arriving, func(id topology.NodeID) bool { return !c.Nodes[id].Absent }); i >= 0 {
		c.file.Faultf(c.at("add"), "%s is there already; list it under topology.absent", c.Nodes[arriving[i]].Name)
	}
	var leaving []topology.NodeID
	if e.Retire != nil {
		leaving = c.present("retire", e.Retire)
	}
	var placements []placement
	c.eachPart(func() {
		c.mustNotStrand("retire", leaving, arriving)
		placements = append(placements, c.ignoreLengths(c.downstream(slices.Concat(arriving, leaving)))...)
	})
	comment(&c.steps, "Install farthest from the origin first.")
	c.install(&c.steps, placements)
	comment(&c.steps, "Add nearest first, and of each wave one before the rest.")
	for _, wave := range slices.Backward(c.waves(arriving)) {
		c.step(&c.steps, scenario.Add, wave[:1])
		c.step(&c.steps, scenario.Add, wave[1:])
	}
	if len(leaving) == 0 {
		comment(&c.removal, "The old paths are still there, so these stay until all have one length. Remove nearest first.")
		c.uninstall(&c.removal, placements)
		return
	}
	for _, wave := range c.waves(leaving) {
		c.step(&c.steps, scenario.Drain, wave)
	}
	c.step(&c.steps, scenario.Remove, leaving)
	comment(&c.steps, "Remove nearest first.")
	c.uninstall(&c.steps, placements)
}

// decommission has a switch that is to go stop drawing traffic before its last ways up do (section 4.4.2).
// It drains where the paper withdraws, which would lose packets if its fellow had failed.
type decommission struct {
	Switches topology.Selector `yaml:"switches,required"`
	Minimum  rpa.Percent       `yaml:"minimum"`
}

func (d *decommission) compile(c *compiler) {
	leaving, minimum := c.present("switches", d.Switches), float64(cmp.Or(d.Minimum, 75))
	gone := c.setOf(leaving)
	var placements []placement
	// needs has, for each switch that is to go, the guards to which it is a way up.
	needs := map[topology.NodeID][]*guard{}
	c.eachPart(func() {
		c.mustNotStrand("switches", leaving, nil)
		guarded := c.where(func(id topology.NodeID) bool {
			if !gone[id] {
				return false
			}
			all, lost := c.uplinks(id, gone)
			g := &guard{spare: max(1, int(float64(all)*(100-minimum)/100))}
			for _, far := range c.neighbors(id) {
				if gone[far] && c.feeds(far, id) {
					needs[far] = append(needs[far], g)
				}
			}
			return lost > 0
		})
		for _, wave := range c.waves(guarded) {
			placements = append(placements, c.place(wave, "Stop drawing traffic once too few ways up are left, but stay as a last resort.", "path-selection", "enough-uplinks",
				"destination: "+c.destination, fmt.Sprintf("native-minimum: {percent: %g%%, of: %s, on-violation: drain}", minimum, c.upstreamPeers(wave))))
		}
	})
	c.install(&c.steps, placements)
	comment(&c.steps, "Drain nearest first, and few of any switch's ways up at a time.")
	for _, wave := range slices.Backward(c.waves(leaving)) {
		for _, batch := range batches(wave, needs) {
			c.step(&c.steps, scenario.Drain, batch)
		}
	}
	c.step(&c.steps, scenario.Remove, leaving)
	c.uninstall(&c.steps, placements)
}

// A guard is a switch that is to go, for one part of the destination. It may lose so many ways up at once, before those below it have reacted.
type guard struct{ spare int }

// batches splits a wave so that none takes more links from a guard than it can spare.
func batches(wave []topology.NodeID, needs map[topology.NodeID][]*guard) (list [][]topology.NodeID) {
	var taken []map[*guard]int
	for _, id := range wave {
		i := slices.IndexFunc(taken, func(from map[*guard]int) bool {
			return !slices.ContainsFunc(needs[id], func(g *guard) bool { return from[g] >= g.spare })
		})
		if i < 0 {
			i, list, taken = len(list), append(list, nil), append(taken, map[*guard]int{})
		}
		list[i] = append(list[i], id)
		for _, g := range needs[id] {
			taken[i][g]++
		}
	}
	return list
}

// prefer sends all to the primary switches for as long as there are enough, and then to the backup.
type prefer struct {
	Primary     topology.Selector `yaml:"primary,required"`
	Backup      topology.Selector `yaml:"backup,required"`
	MinNextHops uint16            `yaml:"min-next-hops"`
}

func (p *prefer) compile(c *compiler) {
	primary, backup := c.present("primary", p.Primary), c.present("backup", p.Backup)
	isPrimary := c.setOf(primary)
	if i := slices.IndexFunc(backup, func(id topology.NodeID) bool { return isPrimary[id] }); i >= 0 {
		c.file.Faultf(c.at("backup"), "%s is a primary too", c.Nodes[backup[i]].Name)
	}
	least := max(1, int(p.MinNextHops))
	var scaffold, placements []placement
	c.eachPart(func() {
		deciders := c.deciders(primary, backup, least)
		scaffold = append(scaffold, c.ignoreLengths(c.downstream(deciders))...)
		for _, wave := range c.waves(deciders) {
			placements = append(placements, c.place(wave, "Use the primary while it has enough next hops, and else the backup.", "path-selection", "primary-then-backup",
				"destination: "+c.destination, "path-sets:",
				fmt.Sprintf("  - {name: primary, signatures: [{peers: %s}], min-next-hops: %d}", c.peersIn(wave, primary), least),
				fmt.Sprintf("  - {name: backup, signatures: [{peers: %s}]}", c.peersIn(wave, backup))))
		}
	})
	if len(placements) == 0 && c.file.Err() == nil {
		c.file.Faultf("intent.prefer", "no switch is cabled to both a primary and a backup, and hears the destination from them")
	}
	for section, change := range map[*strings.Builder]func(*strings.Builder, []placement){&c.steps: c.install, &c.removal: c.uninstall} {
		if scaffold != nil {
			comment(section, "Those below ignore lengths meanwhile, or the switches that change first would draw all traffic or none.")
		}
		c.install(section, scaffold)
		change(section, placements)
		c.uninstall(section, scaffold)
	}
}

// deciders are the switches that are cabled to both, and hear the destination from either.
func (c *compiler) deciders(primary, backup []topology.NodeID, least int) []topology.NodeID {
	isPrimary, isBackup, either := c.setOf(primary), c.setOf(backup), c.setOf(primary, backup)
	return c.where(func(id topology.NodeID) bool {
		_, below := c.uplinks(id, either)
		primaries, backups := c.linksTo(id, isPrimary), c.linksTo(id, isBackup)
		if either[id] || below == 0 || primaries == 0 || backups == 0 {
			return false
		}
		if primaries < least && c.file.Err() == nil {
			c.file.Faultf(c.at("min-next-hops"), "%s has only %d to the primary, so it would never use it", c.Nodes[id].Name, primaries)
		}
		return true
	})
}

func (c *compiler) linksTo(id topology.NodeID, in set) (n int) {
	for _, far := range c.neighbors(id) {
		if in[far] {
			n++
		}
	}
	return n
}

// filter lets only some prefixes cross a boundary.
type filter struct {
	At    topology.Selector `yaml:"at,required"`
	Peers topology.Selector `yaml:"peers,required"`
	In    []rpa.PrefixRange `yaml:"in"`
	Out   []rpa.PrefixRange `yaml:"out"`
}

func (f *filter) compile(c *compiler) {
	inside, outside := c.Select(c.file, c.at("at"), f.At), c.Select(c.file, c.at("peers"), f.Peers)
	isOutside := c.setOf(outside)
	inside = slices.DeleteFunc(inside, func(id topology.NodeID) bool { return isOutside[id] || c.linksTo(id, isOutside) == 0 })
	if len(inside) == 0 && c.file.Err() == nil {
		c.file.Faultf(c.at("peers"), "none of them is cabled to a switch of \"at\"")
	}
	lines := []string{"peers: " + c.peersIn(inside, outside)}
	for i, ranges := range [][]rpa.PrefixRange{f.In, f.Out} {
		key := []string{"in", "out"}[i]
		var problems problem.List
		routematch.CheckRanges(c.at(key), ranges, &problems)
		for _, p := range problems {
			c.file.Faultf(p.Path, "%s", p.Message)
		}
		if ranges != nil {
			lines = append(lines, key+": {allow: "+spellValues(ranges)+"}")
		}
	}
	if len(lines) == 1 {
		c.file.Faultf("intent.filter", "needs in, out or both: the prefixes that may pass")
	}
	if c.file.Err() != nil {
		return
	}
	trial := []placement{c.place(inside, "Count and log what the filter would stop.", "route-filter", "trial", append(slices.Clone(lines), "log-only: true")...)}
	inForce := []placement{c.place(inside, "Let only these prefixes cross.", "route-filter", "boundary", lines...)}
	comment(&c.steps, "Only log at first. \"headgate rpa list\" then shows what would be stopped.")
	c.install(&c.steps, slices.Concat(trial, inForce))
	c.uninstall(&c.steps, trial)
	c.uninstall(&c.removal, inForce)
}
