package planfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Live is the fabric as its agents report it.
type Live struct {
	// Switches leave out the weights of traffic engineering, which change by themselves. Steered has the switches with those.
	Switches map[string]snapshot.Switch
	Steered  map[string]bool
	// Snapshot has their files.
	Snapshot *snapshot.Snapshot
}

// checkLinks refuses a file that is of another fabric, since its patterns would select other switches than are meant.
func (f *file) checkLinks(live Live, at *scenario.State) error {
	planned, inFile := map[[2]string]bool{}, map[string]bool{}
	for i, l := range f.Links {
		id, a, b := topology.LinkID(i), f.Nodes[l.Ends[0].Node].Name, f.Nodes[l.Ends[1].Node].Name
		planned[[2]string{a, f.PeerName(id, 1)}], planned[[2]string{b, f.PeerName(id, 0)}], inFile[a], inFile[b] = true, true, true, true
		for _, session := range f.Sessions(id) {
			planned[[2]string{a, session[1].Name}], planned[[2]string{b, session[0].Name}] = true, true
		}
		_, knowA := live.Switches[a]
		_, knowB := live.Switches[b]
		if found, _ := snapshot.SessionOn(f.Topology, id, live.Switches); !found && (knowA || knowB) && at.Up(id) && len(f.Sessions(id)) > 0 {
			return fmt.Errorf("the plan has a link from %s to %s, and neither agent has a peer of that name", a, f.PeerName(id, 1))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(live.Switches)) {
		for _, session := range live.Switches[name].Sessions {
			far, _ := topology.SwitchOf(session.Peer)
			_, ours := live.Switches[far]
			if session.Up && !planned[[2]string{name, session.Peer}] && inFile[name] && (inFile[far] || ours) {
				return fmt.Errorf("the fabric has a link from %s to %s that the plan's topology lacks", name, far)
			}
		}
	}
	return nil
}

// checkPolicies refuses a fabric that runs another policy than the one that takes its place in the rehearsal.
func (f *file) checkPolicies(live Live, at *scenario.State) error {
	for i, n := range f.Nodes {
		id := topology.NodeID(i)
		wanted := at.Nodes[id].Policy.Digest(id)
		if own := f.Own(id); own != nil && wanted == "" {
			wanted = own.Config.BGP.Staged.Digest()
		}
		if sw, ours := live.Switches[n.Name]; ours && sw.Policy.Digest != wanted {
			return OtherPolicy(n.Name, sw.Policy.Digest, wanted)
		}
	}
	return nil
}

// absent returns the switches that the plan has yet to cable, unless people are ahead of it.
func (f *file) absent(live Live, at *scenario.State) (names []string) {
	for id, n := range f.Nodes {
		if at.Nodes[id].Absent && !slices.ContainsFunc(n.Links, func(link topology.LinkID) bool {
			_, up := snapshot.SessionOn(f.Topology, link, live.Switches)
			return up
		}) {
			names = append(names, n.Name)
		}
	}
	return names
}

// A ground is what a rehearsal stands on: the plan's file with no steps, checks or demands.
type ground struct {
	keys  object
	files map[string]string
	// own says that the switches are those of the snapshot.
	own bool
}

func (f *file) ground(r fleetapi.Request, absent []string) ground {
	g := ground{keys: maps.Clone(f.keys), files: r.Files}
	for _, key := range []string{"steps", "removal", "checks", "demands", "rpas", "start", "egress"} {
		delete(g.keys, key)
	}
	layout, _ := f.keys["topology"].(object)
	layout = maps.Clone(layout)
	layout["absent"], g.keys["topology"], g.keys["name"] = absent, layout, f.Name
	// What the plan starts with is the live fabric's to say, but for the prefixes.
	g.keys["start"] = slices.DeleteFunc(objects(f.keys["start"]), func(step object) bool {
		return step[string(scenario.Originate)] == nil && step[string(scenario.Withdraw)] == nil
	})
	return g
}

// liveFolder holds the snapshot among the plan's own files.
const liveFolder = "live"

// onSnapshot returns the ground with the agents' own files in place of the plan's switches. Those that have none stay as the plan has them.
func (f *file) onSnapshot(g ground, live Live, at *scenario.State) (ground, error) {
	if live.Snapshot == nil {
		return g, errors.New("no agent has given its file")
	}
	shot := *live.Snapshot
	shot.Nodes, shot.Links = maps.Clone(shot.Nodes), slices.Clone(shot.Links)
	for id, n := range f.Nodes {
		_, reported := live.Switches[n.Name]
		node, filed := shot.Nodes[n.Name]
		if _, own := shot.Switches[n.Name]; reported && !own || !filed && n.Own != nil {
			return g, fmt.Errorf("%s has not given its file", n.Name)
		}
		shot.Nodes[n.Name] = describe(n, at.Nodes[id].Origins, node)
	}
	shot.Links = append(shot.Links, f.newLinks(live)...)
	own := ground{maps.Clone(g.keys), map[string]string{}, true}
	layout := shot.Topology(liveFolder)
	old, _ := g.keys["topology"].(object)
	layout["absent"], layout["speed"], own.keys["topology"] = old["absent"], old["speed"], layout
	for _, key := range []string{"budget", "budgets", "programs", "start"} {
		delete(own.keys, key)
	}
	for name, text := range g.files {
		if !strings.HasPrefix(path.Clean(name)+"/", liveFolder+"/") {
			own.files[name] = text
		}
	}
	for name, text := range shot.Files {
		own.files[path.Join(liveFolder, name)] = text
	}
	return own, nil
}

// describe returns a switch's item of nodes. Filed is the snapshot's, or nil if that has no file for it.
func describe(n topology.Node, origins []topology.Origin, filed object) object {
	node := object{"name": n.Name, "role": n.Role, "tier": uint8(n.Tier)}
	originate := []object{}
	for _, o := range origins {
		packets := [...]string{topology.Accept: "accept", topology.Forward: "forward", topology.Discard: "discard"}[o.Packets]
		if filed == nil {
			originate = append(originate, object{"prefix": o.Prefix, "communities": o.Communities, "packets": packets})
		} else if o.Packets == topology.Discard { // a file does not say that there are no hosts
			originate = append(originate, object{"prefix": o.Prefix, "packets": packets})
		}
	}
	node["originate"] = originate
	if filed == nil {
		node["asn"] = n.ASN
	} else if n.Role == "" {
		node["role"] = filed["role"]
	}
	return node
}

// newLinks returns an item of links for each pair of which the agents do not have every link yet, or one has no file.
func (f *file) newLinks(live Live) (links []object) {
	type pair [2]topology.NodeID
	counts, lacking := map[pair]int{}, map[pair]*topology.Link{}
	for i := range f.Links {
		l := &f.Links[i]
		p := pair{min(l.Ends[0].Node, l.Ends[1].Node), max(l.Ends[0].Node, l.Ends[1].Node)}
		found, _ := snapshot.SessionOn(f.Topology, topology.LinkID(i), live.Switches)
		counts[p]++
		if !found && len(f.Sessions(topology.LinkID(i))) > 0 || live.Snapshot.Nodes[f.Nodes[p[0]].Name] == nil || live.Snapshot.Nodes[f.Nodes[p[1]].Name] == nil {
			lacking[p] = l
		}
	}
	for _, p := range slices.SortedFunc(maps.Keys(lacking), func(a, b pair) int { return slices.Compare(a[:], b[:]) }) {
		item := object{"a": f.Nodes[p[0]].Name, "b": f.Nodes[p[1]].Name, "count": counts[p], "bundle": lacking[p].Bundle != nil}
		if bandwidth := lacking[p].Bandwidth; bandwidth > 0 {
			item["bandwidth"] = bandwidth
		}
		links = append(links, item)
	}
	return links
}

func (g ground) parse(name string) (text []byte, s *scenario.Scenario, err error) {
	if text, err = json.MarshalIndent(g.keys, "", " "); err == nil {
		s, err = scenario.ParseWith(name, text, scenario.Bundle(g.files))
	}
	return text, s, err
}
