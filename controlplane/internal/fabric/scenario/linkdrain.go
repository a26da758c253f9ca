package scenario

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// StandIn is the role of a snapshot's switch that is no Headgate in the live fabric, so that no controller can change it.
const StandIn = "stand-in"

var notOfAName = regexp.MustCompile(`[^A-Za-z0-9._-]`)

// literal keeps a name from being read as a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// Literal is the pattern that matches only one name.
func Literal(name string) string { return literal.Replace(name) }

// LinkDrain is the RPA that drains a switch's link to a peer, both ways. A step and a command give the same one.
func LinkDrain(peer string) rpa.Document {
	const longest = 40
	name := notOfAName.ReplaceAllString(peer, "_")
	if name != peer || len(name) > longest {
		sum := sha256.Sum256([]byte(peer))
		name = fmt.Sprintf("%.*s-%x", longest, name, sum[:4])
	}
	return rpa.Document{Name: "drain-link-" + name, RouteFilter: []rpa.RouteFilter{{Name: "drain", Peers: rpa.Peers{Names: []string{Literal(peer)}}, Drain: true}}}
}

// These are a step's keys. Its actions apply and remove RPAs.
const (
	drainLink   Verb = "drain-link"
	undrainLink Verb = "undrain-link"
)

type linkStepSpec struct {
	Drain   *topology.LinkSelector `yaml:"drain-link"`
	Undrain *topology.LinkSelector `yaml:"undrain-link"`
}

// linkDrains has an action for each name of a peer. One end drains a link: the first that has an agent or, to undrain it, the RPA.
func (r *reader) linkDrains(whole Action, state *State) (actions []Action) {
	verb, places := map[Verb]Verb{drainLink: ApplyRPA, undrainLink: RemoveRPA}[whole.Verb], map[string]int{}
	for _, id := range whole.Links {
		if bundle := r.Links[id].Bundle; bundle != nil {
			id = bundle[0]
		}
		ends := r.Links[id].Ends
		has := func(side int) bool {
			name := LinkDrain(r.PeerName(id, 1-side)).Name
			return slices.ContainsFunc(state.Nodes[ends[side].Node].RPAs, func(d rpa.Document) bool { return d.Name == name })
		}
		side := 0
		if !has(0) && (has(1) || r.Nodes[ends[0].Node].Kind != topology.Headgate || r.Nodes[ends[0].Node].Role == StandIn) {
			side = 1
		}
		peer := r.PeerName(id, 1-side)
		if _, known := places[peer]; !known {
			places[peer], actions = len(actions), append(actions, Action{Verb: verb, Title: whole.Title, RPA: new(LinkDrain(peer))})
		}
		if a := &actions[places[peer]]; !slices.Contains(a.Nodes, ends[side].Node) {
			a.Nodes = append(a.Nodes, ends[side].Node)
		}
	}
	for peer, i := range places {
		if len(actions) > 1 {
			actions[i].Title += " (to " + texttable.Plain(peer) + ")"
		}
	}
	if actions == nil { // after a fault
		return []Action{whole}
	}
	return actions
}
