package console

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

// A link is a session, by the names of its switches in order, and its number among those of the pair.
type link struct {
	a, b     string
	parallel int
}

func linkOf(device, peer string) link {
	far, parallel := topology.SwitchOf(peer)
	return link{min(device, far), max(device, far), parallel}
}

// service is the switches and links that may carry traffic without a last resort. Peers outside the fleet are among the switches.
type service struct {
	devices map[string]fleetapi.Device
	out     map[string]bool
	links   map[link]bool
}

func serviceOf(devices []fleetapi.Device) service {
	s := service{map[string]fleetapi.Device{}, map[string]bool{}, map[link]bool{}}
	for _, d := range devices {
		seen := cmp.Or(d.Current.Agent, new(agentapi.Overview))
		s.devices[d.Name] = d
		s.out[d.Name] = d.Intended.Drained || seen.Drained || max(d.Intended.State, seen.State) != filter.Live
		if d.Current.State == fleetapi.Unreachable || d.Current.State == fleetapi.Maintenance {
			continue // its neighbours know better
		}
		for _, session := range seen.Sessions {
			l := linkOf(d.Name, session.Peer)
			up, known := s.links[l]
			drain := scenario.LinkDrain(session.Peer).Name
			_, drained := seen.RPAs[drain]
			s.links[l] = (up || !known) && session.Up && !drained && d.Intended.RPAs[drain] == nil
		}
	}
	return s
}

// goals returns what traffic goes to, each with the switches where that is: prefixes, and the peers outside the fleet.
func (s service) goals() map[string][]string {
	goals, outside := map[string][]string{}, []string(nil)
	for _, name := range slices.Sorted(maps.Keys(s.devices)) {
		for _, p := range cmp.Or(s.devices[name].Current.Agent, new(agentapi.Overview)).Originates {
			goals[p.String()] = append(goals[p.String()], name)
		}
	}
	for name, neighbors := range s.neighbors() {
		if _, ours := s.devices[name]; !ours {
			outside = append(outside, name)
			if len(neighbors) > 1 {
				goals[name] = []string{name}
			}
		}
	}
	if goals[defaultIPv4] == nil && goals[defaultIPv6] == nil {
		goals[beyond] = outside
	}
	return goals
}

const defaultIPv4, defaultIPv6, beyond = "0.0.0.0/0", "::/0", "the peers outside the fleet"

func (s service) neighbors() map[string][]string {
	all := map[string][]string{}
	for l, up := range s.links {
		if up && !s.out[l.a] && !s.out[l.b] {
			all[l.a], all[l.b] = append(all[l.a], l.b), append(all[l.b], l.a)
		}
	}
	for name, list := range all {
		slices.Sort(list)
		all[name] = slices.Compact(list)
	}
	return all
}

// reach returns the switches that one's traffic can get to. Once it has gone down a tier, it never goes up again.
func (s service) reach(neighbors map[string][]string, from string) map[string]bool {
	type place struct {
		name      string
		descended bool
	}
	reached, seen := map[string]bool{from: true}, map[place]bool{}
	for queue := []place{{from, false}}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		for _, name := range neighbors[at.name] {
			here, there := s.devices[at.name].Intended.Tier, s.devices[name].Intended.Tier
			tiered := here != 0 && there != 0
			if next := (place{name, at.descended || tiered && there < here}); !seen[next] && (!tiered || !at.descended || there <= here) {
				seen[next], reached[name], queue = true, true, append(queue, next)
			}
		}
	}
	return reached
}

// sources are the switches of the lowest tier or, where there are no tiers, those that originate prefixes.
func (s service) sources() (names []string) {
	var lowest uint8
	for _, d := range s.devices {
		if tier := d.Intended.Tier; tier != 0 && (lowest == 0 || tier < lowest) {
			lowest = tier
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.devices)) {
		d := s.devices[name]
		if d.Intended.Tier == lowest && (lowest != 0 || d.Current.Agent != nil && len(d.Current.Agent.Originates) > 0) {
			names = append(names, name)
		}
	}
	return names
}

// checkCut refuses to take switches and links out of service where some traffic would then have no way around them.
// A prefix of one switch's own goes with that switch, unless it is a default route.
func (s service) checkCut(switches []string, links []link) error {
	after := service{s.devices, maps.Clone(s.out), maps.Clone(s.links)}
	for _, name := range switches {
		after.out[name] = true
	}
	for _, l := range links {
		after.links[l] = false
	}
	goals, had, has := s.goals(), s.neighbors(), after.neighbors()
	ordered, tried := slices.Sorted(maps.Keys(goals)), map[string]bool{}
	for _, from := range s.sources() {
		alike := fmt.Sprint(had[from], has[from]) // as the racks of a pod are
		if after.out[from] || tried[alike] {
			continue
		}
		tried[alike] = len(has[from]) > 0
		before, now := s.reach(had, from), after.reach(has, from)
		for _, goal := range ordered {
			at := goals[goal]
			own := len(at) == 1 && after.out[at[0]] && goal != defaultIPv4 && goal != defaultIPv6
			if !own && slices.ContainsFunc(at, func(n string) bool { return before[n] }) && !slices.ContainsFunc(at, func(n string) bool { return now[n] }) {
				return fmt.Errorf("that would cut the fabric: %s would have no way to %s that is in service; nothing has changed, and --force does it all the same", from, goal)
			}
		}
	}
	return nil
}
