package propose

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

// A way is an action, with the entries that it leads to.
type way struct {
	call      p4map.CallKeys
	rules     []guessed[p4map.RuleKeys]
	port, mac bool
	guesses   []string
}

func (w way) whole() bool { return w.port && w.mac }

func (w way) cost() int {
	cost := len(w.rules) + 2*len(w.guesses)
	for _, r := range w.rules {
		cost += 2 * len(r.guesses)
	}
	for _, has := range []bool{w.port, w.mac} {
		if !has {
			cost += 100
		}
	}
	return cost
}

func (w *way) append(t table, match p4map.Fields, next way) {
	w.port, w.mac = w.port || next.port, w.mac || next.mac
	w.rules = append(append(w.rules, guessed[p4map.RuleKeys]{p4map.RuleKeys{Table: t.name, Match: match, CallKeys: next.call}, next.guesses}), next.rules...)
}

// deepest bounds the tables between a route and its port.
const deepest = 3

// bestWay is that of the table's actions which does most toward a port and a MAC.
func (p *proposal) bestWay(t table, passed []string) (best way, found bool) {
	for _, a := range t.actions {
		if w := p.wayOf(a, append(slices.Clip(passed), t.name)); (w.port || w.mac) && (!found || w.cost() < best.cost()) {
			best, found = w, true
		}
	}
	return best, found
}

func (p *proposal) wayOf(a action, passed []string) way {
	w := way{call: p4map.CallKeys{Action: a.name, Params: p4map.Fields{}}}
	for _, f := range a.params {
		switch {
		case f.isMAC() && f.is(source):
			w.call.Params[f.name] = p4map.RouterMAC.String()
		case f.isMAC():
			w.call.Params[f.name], w.mac = p4map.MAC.String(), true
		case f.isPort():
			w.call.Params[f.name], w.port = p4map.Port.String(), true
		}
	}
	for _, t := range p.tables {
		if !w.whole() && !t.indirect && len(passed) <= deepest && !slices.Contains(passed, t.name) {
			p.follow(&w, a, t, passed)
		}
	}
	for _, f := range a.params {
		if w.call.Params[f.name] == "" {
			w.call.Params[f.name], w.guesses = "0", append(w.guesses, zero(f))
		}
	}
	return w
}

func zero(f field) string { return fmt.Sprintf("nothing says what %s is for, so it is 0", f.name) }

// follow adds a table to a way, if all that it must match comes from the action.
func (p *proposal) follow(w *way, a action, t table, passed []string) {
	match, ids := p4map.Fields{}, []string{}
	for _, key := range t.keys {
		i := slices.IndexFunc(a.params, func(f field) bool { return f.feeds(key) && !f.isMAC() && !f.isPort() })
		switch {
		case key.kind != p4rt.MatchField_EXACT:
			return
		case i >= 0:
			match[key.name], ids = p4map.NextHop.String(), append(ids, a.params[i].name)
		case key.isMAC() && !key.is(source) && w.mac:
			match[key.name] = p4map.MAC.String()
		default:
			return
		}
	}
	next, found := p.bestWay(t, passed)
	if !found || len(match) == 0 || (w.port || !next.port) && (w.mac || !next.mac) {
		return
	}
	for _, name := range ids {
		w.call.Params[name] = p4map.NextHop.String()
	}
	w.append(t, match, next)
}

// groupsOf finds the selector that an action leads to.
func (p *proposal) groupsOf(a action) (*p4map.CallKeys, table, way) {
	for _, t := range p.tables {
		if len(a.params) != 1 || len(t.keys) != 1 || !t.selects || !a.params[0].feeds(t.keys[0]) {
			continue
		}
		if member, _ := p.bestWay(t, nil); member.whole() {
			return &p4map.CallKeys{Action: a.name, Params: p4map.Fields{a.params[0].name: p4map.Group.String()}}, t, member
		}
	}
	return nil, table{}, way{}
}

// routes returns nil where no table of that width leads to a port and a MAC.
func (p *proposal) routes(bits int32) *guessed[p4map.RouteKeys] {
	isPrefix := func(f field) bool { return f.kind == p4rt.MatchField_LPM && f.bits == bits && !f.is(source) }
	candidates := slices.DeleteFunc(slices.Clone(p.tables), func(t table) bool { return !t.hasKey(isPrefix) })
	rank := func(t table) int { return len(t.keys) + map[bool]int{false: 10}[routing.MatchString(t.name)] }
	slices.SortStableFunc(candidates, func(a, b table) int { return rank(a) - rank(b) })
	for _, t := range candidates {
		r := &guessed[p4map.RouteKeys]{keys: p4map.RouteKeys{Table: t.name, Match: p4map.Fields{}}}
		for _, key := range t.keys {
			if isPrefix(key) {
				r.keys.Match[key.name] = p4map.Prefix.String()
			} else if key.kind == p4rt.MatchField_EXACT {
				r.keys.Match[key.name], r.guesses = "0", append(r.guesses, zero(key))
			}
		}
		if p.lead(r, t) {
			p.routeTables[bits] = t
			return r
		}
	}
	return nil
}

func (p *proposal) lead(r *guessed[p4map.RouteKeys], t table) bool {
	single, _ := p.bestWay(t, nil)
	template := single.call
	switch {
	case t.selects && single.whole():
		p.setGroups(p4map.GroupKeys{}, single)
	case t.indirect:
		return false
	case single.whole():
		r.keys.NextHop, r.guesses = &single.call, append(r.guesses, single.guesses...)
		p.addNextHops(single)
	}
	for _, a := range t.actions {
		if call, groups, member := p.groupsOf(a); call != nil && !t.indirect && r.keys.Group == nil {
			r.keys.Group, template = call, *call
			p.setGroups(p4map.GroupKeys{Table: groups.name, Match: p4map.Fields{groups.keys[0].name: p4map.Group.String()}}, member)
		}
		if a.drops {
			r.keys.Drop.Action = a.name
		} else if len(a.params) == 0 && punting.MatchString(last(a.name)) {
			r.keys.CPU = &p4map.CallKeys{Action: a.name}
		}
	}
	if r.keys.Drop.Action == "" {
		const dropPort = "511"
		r.keys.Drop = p4map.CallKeys{Action: template.Action, Params: p4map.Fields{}}
		for name, value := range template.Params {
			r.keys.Drop.Params[name] = map[bool]string{true: dropPort, false: "0"}[value == p4map.Port.String()]
		}
		r.guesses = append(r.guesses, "no action drops, so a discard route leads to a next hop that does not exist")
	}
	return single.whole() || r.keys.Group != nil
}

func (p *proposal) setGroups(keys p4map.GroupKeys, member way) {
	keys.Member, keys.Form = member.call, "weighted"
	p.groups = &guessed[p4map.GroupKeys]{keys, append(member.guesses, "the target takes weights, as bmv2 does; if not, the form is replicated")}
	p.addNextHops(member)
}

func (p *proposal) addNextHops(w way) {
	for _, r := range w.rules {
		if !p.isNextHops(r.keys.Table) {
			p.nextHops = append(p.nextHops, r)
		}
	}
}

func (p *proposal) isNextHops(table string) bool {
	return slices.ContainsFunc(p.nextHops, func(r guessed[p4map.RuleKeys]) bool { return r.keys.Table == table })
}
