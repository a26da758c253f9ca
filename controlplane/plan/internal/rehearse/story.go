package rehearse

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

type eventKind uint8

const (
	obeyed eventKind = iota
	heard
	lost
	decided
)

// An event is something that befell a switch, with what led to it.
type event struct {
	kind   eventKind
	number int
	at     time.Duration
	node   topology.NodeID
	cause  *event

	prefix  netip.Prefix
	port    fib.Port
	path    attr.Path
	drained bool
	route   fib.Route
}

type topic struct {
	node   topology.NodeID
	prefix netip.Prefix
}

type jack struct {
	node topology.NodeID
	port fib.Port
}

// story implements [simnet.Story] for one move. It takes the last news of a prefix for the cause of what a switch does with it.
type story struct {
	run    *run
	events int
	// Where it keeps them, log has the last events.
	keeps bool
	log   []*event
	// news has no prefix for the action itself.
	news, decisions map[topic]*event
	// flying has the causes of the prefixes of each message on its way to a port.
	flying map[jack][]map[netip.Prefix]*event
}

func newStory(r *run) *story {
	return &story{run: r, news: map[topic]*event{}, decisions: map[topic]*event{}, flying: map[jack][]map[netip.Prefix]*event{}}
}

func (s *story) note(in map[topic]*event, e event) {
	s.events++
	e.number, e.at = s.events, s.run.net.Elapsed()
	if in[topic{e.node, e.prefix}] = &e; s.keeps {
		s.log = append(s.log[max(0, len(s.log)+1-mostLogged):], &e)
	}
}

func later(a, b *event) *event {
	if a == nil || b != nil && b.number > a.number {
		return b
	}
	return a
}

func (s *story) cause(id topology.NodeID, p netip.Prefix) *event {
	return later(s.news[topic{id, p}], s.news[topic{node: id}])
}

func (s *story) Told(id topology.NodeID) { s.note(s.news, event{kind: obeyed, node: id}) }

func (s *story) Sent(from topology.NodeID, port fib.Port, u *attr.Update) {
	causes := map[netip.Prefix]*event{}
	for _, n := range u.Withdrawn {
		causes[n.Prefix] = s.cause(from, n.Prefix)
	}
	for _, a := range u.Announced {
		for _, n := range a.NLRI {
			causes[n.Prefix] = s.cause(from, n.Prefix)
		}
	}
	link, _ := s.run.LinkAt(from, port) // a session has one
	far := s.run.Links[link].Far(from)
	s.flying[jack{far.Node, far.Port}] = append(s.flying[jack{far.Node, far.Port}], causes)
}

func (s *story) Received(at topology.NodeID, port fib.Port, u *attr.Update) {
	causes := s.flying[jack{at, port}][0]
	if s.flying[jack{at, port}] = s.flying[jack{at, port}][1:]; u == nil {
		return
	}
	for _, n := range u.Withdrawn {
		s.note(s.news, event{kind: lost, node: at, cause: causes[n.Prefix], prefix: n.Prefix, port: port})
	}
	for _, a := range u.Announced {
		for _, n := range a.NLRI {
			s.note(s.news, event{
				kind: heard, node: at, cause: causes[n.Prefix], prefix: n.Prefix, port: port,
				path: a.Set.Path, drained: a.Set.Communities.Has(attr.GracefulShutdown),
			})
		}
	}
}

func (s *story) Decided(at topology.NodeID, routes []fib.Route) {
	for _, r := range routes {
		s.note(s.decisions, event{kind: decided, node: at, cause: s.cause(at, r.Key.Prefix), prefix: r.Key.Prefix, route: r})
	}
}

// chain returns the causes of the last decision along a way, the first first.
func (s *story) chain(way []topology.NodeID, prefixes []netip.Prefix) (chain []*event) {
	var decision, news *event
	for _, id := range way {
		for _, p := range prefixes {
			decision, news = later(decision, s.decisions[topic{id, p}]), later(news, s.cause(id, p))
		}
	}
	for e := cmp.Or(decision, news); e != nil; e = e.cause {
		chain = append(chain, e)
	}
	slices.Reverse(chain)
	return chain
}

func (s *story) peer(id topology.NodeID, port fib.Port) string {
	link, cabled := s.run.LinkAt(id, port)
	if !cabled {
		return fmt.Sprint("port ", port)
	}
	return s.run.EndName(link, 1-s.run.Links[link].Side(id))
}

func (s *story) spell(e *event) string {
	var text string
	switch e.kind {
	case obeyed:
		text = fmt.Sprintf("learns of %q", s.run.moves[s.run.now.move()].Title)
	case heard:
		if text = fmt.Sprintf("hears %s from %s, AS path %s", e.prefix, s.peer(e.node, e.port), e.path); e.drained {
			text += ", drained"
		}
	case lost:
		text = fmt.Sprintf("hears %s withdraw %s", s.peer(e.node, e.port), e.prefix)
	case decided:
		text = "decides: it " + s.spellRoute(e.node, e.prefix, e.route.Action, e.route.Paths, mostHops)
	}
	if text = s.run.Nodes[e.node].Name + " " + text; s.run.order.searched {
		return text
	}
	return fmt.Sprintf("%.3f s  %s", e.at.Seconds(), text)
}
