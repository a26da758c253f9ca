package main

import (
	"errors"
	"slices"
	"time"

	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// A node is an entry on the way from a route to a neighbour, by its table and its key.
type node struct {
	table string
	key   uint64
}

// The tables of nodes that the pipeline has no table for.
const (
	selectorGroups  = "selector groups"
	selectorMembers = "selector members"
	neighbours      = "neighbours"
)

var pointsInto = map[string]string{"to_class": "classes", "to_group": "groups", "to_next_hop": "next_hops"}

// reach follows a switch's updates, to tell which neighbours its routes lead to.
type reach struct {
	catalog *p4rt.Catalog
	// aliases names tables and actions by their ids.
	aliases map[uint32]string
	next    map[node][]node
	// routes counts those that point at each node.
	routes map[node]int
}

func newReach() (*reach, error) {
	catalog, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		return nil, err
	}
	r := &reach{catalog: catalog, aliases: map[uint32]string{}, next: map[node][]node{}, routes: map[node]int{}}
	for _, t := range catalog.Info.GetTables() {
		r.aliases[t.GetPreamble().GetId()] = t.GetPreamble().GetAlias()
	}
	for _, a := range catalog.Info.GetActions() {
		r.aliases[a.GetPreamble().GetId()] = a.GetPreamble().GetAlias()
	}
	return r, nil
}

func (r *reach) apply(u *p4rt.Update) {
	from, to := r.decode(u.GetEntity())
	if u.GetType() == p4rt.Update_DELETE {
		to = nil
	}
	// The route to a neighbour itself rightly stays. The feeds have no host routes.
	if from.table == "ipv4_routes" && byte(from.key) != 32 {
		for _, n := range r.next[from] {
			r.routes[n]--
			if r.routes[n] == 0 {
				delete(r.routes, n)
			}
		}
		for _, n := range to {
			r.routes[n]++
		}
	}
	r.next[from] = to
}

func (r *reach) decode(e *p4rt.Entity) (from node, to []node) {
	if m := e.GetActionProfileMember(); m != nil {
		return node{selectorMembers, uint64(m.GetMemberId())}, r.target(m.GetAction())
	}
	if g := e.GetActionProfileGroup(); g != nil {
		for _, m := range g.GetMembers() {
			to = append(to, node{selectorMembers, uint64(m.GetMemberId())})
		}
		return node{selectorGroups, uint64(g.GetGroupId())}, to
	}
	entry := e.GetTableEntry()
	from.table = r.aliases[entry.GetTableId()]
	for _, m := range entry.GetMatch() {
		from.key = p4rt.Uint(m.GetExact().GetValue()) | p4rt.Uint(m.GetLpm().GetValue())<<8 | uint64(m.GetLpm().GetPrefixLen())
	}
	if id := entry.GetAction().GetActionProfileGroupId(); id != 0 {
		return from, []node{{selectorGroups, uint64(id)}}
	}
	for _, member := range entry.GetAction().GetActionProfileActionSet().GetActionProfileActions() {
		to = append(to, r.target(member.GetAction())...)
	}
	return from, append(to, r.target(entry.GetAction().GetAction())...)
}

func (r *reach) target(a *p4rt.Action) []node {
	name := r.aliases[a.GetActionId()]
	for _, p := range a.GetParams() {
		if table, ok := pointsInto[name]; ok {
			return []node{{table, p4rt.Uint(p.GetValue())}}
		}
		if name == "set_next_hop" && p.GetParamId() == r.catalog.Actions[name].Param("mac").GetId() {
			return []node{{neighbours, p4rt.Uint(p.GetValue())}}
		}
	}
	return nil
}

// leadsTo reports whether any route leads to one of the peers.
func (r *reach) leadsTo(peers []int) bool {
	seen := map[node]bool{}
	var visit func(node)
	visit = func(n node) {
		if seen[n] {
			return
		}
		seen[n] = true
		for _, next := range r.next[n] {
			visit(next)
		}
	}
	for n := range r.routes {
		visit(n)
	}
	return slices.ContainsFunc(peers, func(peer int) bool { return seen[node{neighbours, p4rt.Uint(peerMAC(peer))}] })
}

var errStillIn = errors.New("a failed next hop is still in the switch")

// lastOut returns when the switch answered the Write after which no route ever again led to the peers.
func lastOut(writes []call, failedAt time.Time, peers []int) (out time.Time, _ error) {
	r, err := newReach()
	if err != nil {
		return out, err
	}
	for _, w := range writes {
		updates, err := w.applied()
		if err != nil {
			return out, err
		}
		if w.ended.After(failedAt) && r.leadsTo(peers) {
			out = w.ended
		}
		for _, u := range updates {
			r.apply(u)
		}
	}
	switch {
	case r.leadsTo(peers):
		return out, errStillIn
	case out.IsZero():
		return out, errors.New("no failed next hop was in the switch")
	}
	return out, nil
}
