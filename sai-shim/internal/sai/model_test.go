package sai_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

// A model works every route out afresh, where the switch follows only what a call has touched.
type model struct {
	*rig
	down, missing [4]bool
	macs          [4]int
	groups        []sai.Key
	members       []modelMember
	// via holds each route's group, or its next hop's port less 4.
	via map[string]int
}

type modelMember struct {
	key                 sai.Key
	group, port, weight int
}

func (m *model) forwarding(via int) string {
	members := m.members
	if via < 0 {
		members = []modelMember{{group: via, port: via + 4, weight: 1}}
	}
	otherwise := "drop"
	var paths []string
	for _, member := range members {
		switch p := member.port; {
		case member.group != via:
		case m.missing[p]:
			otherwise = "cpu"
		case !m.down[p]:
			paths = append(paths, fmt.Sprintf("%d:%d*%d", p, m.macs[p], member.weight))
		}
	}
	if slices.Sort(paths); paths == nil {
		return otherwise
	}
	return strings.Join(paths, " ")
}

// step makes one call, and does not flush it.
func (m *model) step(t *rapid.T) {
	draw := func(least, most int) int { return rapid.IntRange(least, most).Draw(t, "n") }
	do := func(op sai.Op, k sai.Key, attrs ...sai.Attribute) sai.Key {
		c := sai.Call{Op: op, Key: k, Attrs: attrs}
		if m.Do(&c); c.Fault != nil {
			t.Fatalf("%+v: %s", c, c.Fault.Cause)
		}
		return c.Key
	}
	port, prefix := draw(1, 3), fmt.Sprintf("10.%d.0.0/16", draw(1, 4))
	_, routed := m.via[prefix]
	switch what := draw(0, 7); {
	case what == 0:
		m.down[port] = !m.down[port]
		do(sai.Set, m.ports[port], sai.With(sai.PortAdminUp, map[bool]int{false: 1}[m.down[port]]))
	case what == 1 && !m.missing[port]:
		m.missing[port] = true
		do(sai.Remove, m.neighbors[port])
	case what <= 2:
		op := map[bool]sai.Op{true: sai.Create, false: sai.Set}[m.missing[port]]
		m.missing[port], m.macs[port] = false, draw(1, 9)
		do(op, m.neighbors[port], mac(m.macs[port]))
	case what == 3 && len(m.members) > 0:
		at := draw(0, len(m.members)-1)
		do(sai.Remove, m.members[at].key)
		m.members = slices.Delete(m.members, at, at+1)
	case what == 4 && len(m.members) > 0:
		member := &m.members[draw(0, len(m.members)-1)]
		member.port = port
		do(sai.Set, member.key, sai.With(sai.MemberNextHop, m.hops[port].ID))
	case what <= 5:
		member := modelMember{group: draw(0, 1), port: port, weight: draw(1, 3)}
		member.key = do(sai.Create, memberKey, memberOf(m.groups[member.group], m.hops[port], member.weight)...)
		m.members = append(m.members, member)
	case what == 6 && routed:
		delete(m.via, prefix)
		do(sai.Remove, m.routeKey(prefix))
	default:
		m.via[prefix] = draw(-3, 1)
		to := m.hops[m.via[prefix]+4]
		if m.via[prefix] >= 0 {
			to = m.groups[m.via[prefix]]
		}
		do(map[bool]sai.Op{false: sai.Create, true: sai.Set}[routed], m.routeKey(prefix), sai.With(sai.RouteNextHop, to.ID))
	}
}

func TestRoutesFollowTheObjects(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		n := newNotes(t)
		m := &model{rig: newRig(t, n, 3, sai.Config{}), macs: [4]int{0, 1, 2, 3}, via: map[string]int{}}
		m.groups = []sai.Key{m.group(), m.group()}
		for range 20 {
			for range rapid.IntRange(1, 4).Draw(t, "calls") {
				m.step(t)
			}
			m.Flush()
			entries := len(m.via)
			for prefix, via := range m.via {
				n.want(prefix, m.forwarding(via))
			}
			for port := 1; port <= 3; port++ {
				if !m.missing[port] {
					entries++
					n.want(m.neighbors[port].Prefix.String(), m.forwarding(port-4))
				}
			}
			if m.wantAvailable(sai.TypeRoute, 1000-entries); len(n.routes) != entries {
				t.Fatalf("the plane has %d routes, want %d", len(n.routes), entries)
			}
		}
	})
}
