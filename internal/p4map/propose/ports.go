package propose

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

var etherTypes = map[int32]string{32: "0x0800", 128: "0x86dd"}

// ports proposes what lets a port's packets in and out.
func (p *proposal) ports() (rules []guessed[p4map.RuleKeys]) {
	for _, t := range p.tables {
		a, why := p.portAction(t)
		if why == "" || t.indirect || p.isNextHops(t.name) {
			continue
		}
		for _, bits := range []int32{32, 128} {
			if routes, has := p.routeTables[bits]; has {
				r := p.portRule(t, a, routes, etherTypes[bits])
				r.guesses = slices.Insert(r.guesses, 0, why)
				if !slices.ContainsFunc(rules, func(o guessed[p4map.RuleKeys]) bool {
					return fmt.Sprint(o.keys.Table, o.keys.Match) == fmt.Sprint(t.name, r.keys.Match)
				}) {
					rules = append(rules, r)
				}
			}
		}
	}
	return rules
}

// portAction says why a port needs an entry in a table, if it does.
func (p *proposal) portAction(t table) (_ action, why string) {
	byPort := t.hasKey(func(f field) bool { return f.isPort() && f.kind == p4rt.MatchField_EXACT })
	byMAC := t.hasKey(func(f field) bool { return f.isMAC() && !f.is(source) })
	actions := slices.Clone(t.actions)
	slices.SortStableFunc(actions, func(a, b action) int { return len(a.params) - len(b.params) })
	for _, a := range actions {
		switch {
		case a.drops:
		case byPort && len(a.params) == 1 && a.params[0].isMAC() && a.params[0].is(source):
			return a, "it gives a port its source MAC"
		case byMAC && admitting.MatchString(t.name) && !slices.ContainsFunc(a.params, field.isPort) && (len(actions) == 1 || a.fullName != "NoAction"):
			return a, "it admits frames for the router's MAC"
		case byPort && t.deniesByDefault && permitting.MatchString(a.name):
			return a, "it drops what a port has no entry for"
		}
	}
	return action{}, ""
}

func (p *proposal) portRule(t table, a action, routes table, etherType string) guessed[p4map.RuleKeys] {
	r := guessed[p4map.RuleKeys]{keys: p4map.RuleKeys{Table: t.name, Match: p4map.Fields{}, CallKeys: p4map.CallKeys{Action: a.name, Params: p4map.Fields{}}}}
	for _, key := range t.keys {
		switch {
		case key.isPort():
			r.keys.Match[key.name] = p4map.Port.String()
		case key.isMAC() && !key.is(source):
			r.keys.Match[key.name] = p4map.RouterMAC.String()
		case key.kind != p4rt.MatchField_EXACT:
		case key.isEtherType():
			r.keys.Match[key.name] = etherType
		default:
			r.keys.Match[key.name] = fmt.Sprint(p.compiled.initial(key.target))
			r.guesses = append(r.guesses, fmt.Sprintf("an untagged frame has %s %s", key.name, r.keys.Match[key.name]))
		}
	}
	for _, f := range a.params {
		if n, found := p.compiled.leadingTo(routes.fullName, f.target); found {
			r.keys.Params[f.name] = fmt.Sprint(n)
		} else if f.isMAC() {
			r.keys.Params[f.name] = p4map.RouterMAC.String()
		} else {
			r.keys.Params[f.name], r.guesses = "0", append(r.guesses, zero(f))
		}
	}
	return r
}

// punts proposes the entries of the first ACL that can send to the CPU.
func (p *proposal) punts() []guessed[p4map.RuleKeys] {
	for _, t := range p.tables {
		i := slices.IndexFunc(t.actions, func(a action) bool {
			return len(a.params) == 0 && punting.MatchString(last(a.name)) && !copying.MatchString(a.name)
		})
		if i >= 0 && !t.indirect && !t.hasKey(func(f field) bool { return f.kind == p4rt.MatchField_EXACT || f.kind == p4rt.MatchField_LPM }) {
			return p.puntsIn(t, t.actions[i])
		}
	}
	return nil
}

func (p *proposal) puntsIn(t table, a action) (rules []guessed[p4map.RuleKeys]) {
	key := func(test func(field) bool) string {
		if i := slices.IndexFunc(t.keys, test); i >= 0 {
			return t.keys[i].name
		}
		return ""
	}
	add := func(what string, match p4map.Fields) {
		if _, lacking := match[""]; !lacking {
			rules = append(rules, guessed[p4map.RuleKeys]{p4map.RuleKeys{Table: t.name, Match: match, CallKeys: p4map.CallKeys{Action: a.name}}, []string{"it brings " + what + " to the CPU"}})
		}
	}
	for _, bits := range []int32{32, 128} {
		if _, has := p.routeTables[bits]; !has {
			continue
		}
		add("packets for the switch", p4map.Fields{key(func(f field) bool { return f.bits == bits && !f.is(source) }): p4map.Address.String()})
		if bits == 32 {
			add("ARP", p4map.Fields{key(field.isEtherType): "0x0806"})
			continue
		}
		for _, kind := range []string{"135", "136"} {
			add("neighbour discovery", p4map.Fields{key(func(f field) bool { return f.is(protocol) }): "58", key(func(f field) bool { return f.is(icmpType) }): kind})
		}
	}
	return rules
}

// header is nil where the program has none with a port in it.
func (p *proposal) header(h *p4rt.ControllerPacketMetadata, side string) *guessed[p4map.Fields] {
	g, port := &guessed[p4map.Fields]{keys: p4map.Fields{}}, ""
	password, demanded := p.compiled.password()
	for i, m := range h.GetMetadata() {
		if f := (field{name: m.GetName(), bits: m.GetBitwidth()}); f.isPort() && (port == "" || f.is(words(side))) {
			port = f.name
		} else if side == "egress" && i == 0 && demanded {
			g.keys[f.name], g.guesses = fmt.Sprintf("%#x", password), append(g.guesses, f.name+" is what the parser looks for")
		} else if side == "egress" && !f.is(words("pad|unused|reserved")) {
			g.keys[f.name], g.guesses = "0", append(g.guesses, zero(f))
		}
	}
	if g.keys[port] = p4map.Port.String(); port == "" {
		return nil
	}
	return g
}
