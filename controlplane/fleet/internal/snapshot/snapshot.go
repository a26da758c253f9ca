// Package snapshot describes a live fabric as a scenario: each agent's own file, and what is in force beside those.
package snapshot

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"path"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// Object is a mapping of a scenario's file.
type Object = map[string]any

// Switch is what an agent says is in force.
type Switch struct {
	agentapi.Overview
	Documents []rpa.Document
}

// Snapshot is the fabric at about one time.
type Snapshot struct {
	// Switches has those of the fleet that have given their files.
	Switches map[string]Switch
	// Files is by path in the snapshot's folder.
	Files map[string]string
	// Nodes and Links are items of a topology, for what the files cannot say.
	Nodes map[string]Object
	Links []Object
	// Warnings say where it is not the whole truth.
	Warnings []string

	wiring agents.Wiring
	// outside has the stand-in behind each port that leads to one.
	outside map[portOf]string
}

// FileOf is the path of a switch's file. The name must be one that a topology takes.
func FileOf(name string) string { return path.Join(fleetapi.AgentsFolder, name+".yaml") }

type account struct {
	Switch
	files []agentapi.File
	peers []agentapi.Peer
}

// Take asks every agent that can be reached.
func Take(ctx context.Context, pool agents.Pool) (*Snapshot, error) {
	s := &Snapshot{Switches: map[string]Switch{}, Files: map[string]string{}, Nodes: map[string]Object{}, outside: map[portOf]string{}}
	names := slices.DeleteFunc(pool.Reachable(agentapi.Snapshots), func(name string) bool { return topology.CheckName(name) != nil })
	for name, d := range pool.Fleet.Devices {
		switch _, asked := slices.BinarySearch(names, name); {
		case asked:
			s.Nodes[name] = Object{"name": name, "role": d.Intended.Role, "tier": d.Intended.Tier}
		case topology.CheckName(name) != nil:
			s.warnf("a file is missing: %v", topology.CheckName(name))
		case d.Current.State == fleetapi.InStep || d.Current.State == fleetapi.OutOfStep:
			s.warnf("the file of %s is missing, since its agent is too old to give it", name)
		default:
			s.warnf("the file of %s is missing, since it is %s", name, d.Current.State)
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("none of the fleet's %d switches can give its file; see \"headgate fleet status\"", pool.Fleet.Intents.Len())
	}
	accounts, err := agents.Collect(ctx, pool, names, ask)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		s.Switches[name] = accounts[name].Switch
		if err := s.keep(name, accounts[name].files); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	if s.wiring, err = pool.Wiring(ctx, names); err != nil {
		return nil, err
	}
	s.cableUnnumbered()
	return s, s.standIn(ctx, pool, accounts)
}

func ask(ctx context.Context, a agents.Agent) (c account, err error) {
	if c.Overview, err = gnmitree.One[agentapi.Overview](ctx, a, gnmitree.At(agentapi.OverviewPath)); err != nil {
		return c, err
	}
	if c.files, err = gnmitree.All[agentapi.File](ctx, a, gnmitree.At(agentapi.RunningPath)); err != nil {
		return c, err
	}
	if c.peers, err = gnmitree.All[agentapi.Peer](ctx, a, gnmitree.At(agentapi.PeersPath)); err != nil {
		return c, err
	}
	err = gnmitree.Each(ctx, a, gnmitree.At(agentapi.RPAsPath), func(r agentapi.RPA) error {
		c.Documents = append(c.Documents, r.Document)
		return nil
	})
	return c, err
}

// keep lets an agent choose no path.
func (s *Snapshot) keep(name string, files []agentapi.File) error {
	for _, f := range files {
		switch {
		case f.Name == agentapi.OwnFile && f.Problem != "":
			return fmt.Errorf("its file cannot be sent: %s", f.Problem)
		case f.Name == agentapi.OwnFile:
			s.Files[FileOf(name)] = string(f.Data)
		case f.Problem != "":
			s.warnf("%s of %s is left out: %s", f.Name, name, f.Problem)
		case agentapi.FileName.MatchString(f.Name):
			s.Files[path.Join(agentapi.FilesFolder, f.Name)] = string(f.Data)
		default:
			return fmt.Errorf("it has sent a file named %.80q", f.Name)
		}
	}
	return nil
}

// cableUnnumbered says where the ports lead that share no subnet.
func (s *Snapshot) cableUnnumbered() {
	facing := func(name string, port agentapi.Port, far agentapi.Port) bool {
		return !numbered(port) && slices.ContainsFunc(s.wiring.Sockets[name].Neighbors, func(n agentapi.Neighbor) bool { return n.Port == port.ID && n.MAC == far.MAC })
	}
	taken := map[portOf]bool{}
	for _, name := range slices.Sorted(maps.Keys(s.Switches)) {
		for _, n := range s.wiring.Sockets[name].Neighbors {
			near, farName := s.port(name, n.Port), s.wiring.Owner(n.MAC, n.Address)
			for _, far := range s.wiring.Sockets[farName].Ports {
				a, b := portOf{name, near.ID}, portOf{farName, far.ID}
				if name < farName && !taken[a] && !taken[b] && facing(name, near, far) && facing(farName, far, near) {
					taken[a], taken[b] = true, true
					s.cable(a, b)
				}
			}
		}
	}
}

func (s *Snapshot) cable(a, b portOf) {
	s.Links = append(s.Links, Object{"a": a.name, "b": b.name, "ports": []string{fmt.Sprint(a.port), fmt.Sprint(b.port)}})
}

type portOf struct {
	name string
	port fib.Port
}

func (s *Snapshot) port(name string, id fib.Port) agentapi.Port {
	ports := s.wiring.Sockets[name].Ports
	if i := slices.IndexFunc(ports, func(p agentapi.Port) bool { return p.ID == id }); i >= 0 {
		return ports[i]
	}
	return agentapi.Port{ID: id}
}

func numbered(p agentapi.Port) bool {
	return slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return !a.Addr().IsLinkLocalUnicast() })
}

func (s *Snapshot) warnf(format string, args ...any) {
	s.Warnings = append(s.Warnings, fmt.Sprintf(format, args...))
}
