package rehearse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/capture"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	mostLogged = 100_000
	// In a fabric of more than mostTables switches, only those on the packets' way and their neighbours have theirs kept.
	mostTables = 500
)

// WriteArtifacts runs the order of each failed check again, and keeps what it finds at the fault.
// That of the first goes into the folder, and that of each further one into check-N, by its place among the checks.
func WriteArtifacts(ctx context.Context, dir string, res *Result) error {
	sub := dir
	for i, c := range res.Checks {
		if c.fault == nil {
			continue
		}
		files := capture.Folder{}
		var kept error
		_, err := c.fault.trace(ctx, c.probe, func(s *story, path scenario.Path) { kept = s.keep(files, c.Name+": "+c.fault.text, path) })
		if sub == "" {
			sub = filepath.Join(dir, fmt.Sprint("check-", i+1))
		}
		if err := errors.Join(err, kept, files.Write(sub)); err != nil {
			return err
		}
		sub = ""
	}
	return nil
}

func (s *story) keep(files capture.Folder, what string, path scenario.Path) error {
	n, log := s.run.net, []byte(what+"\nThese events of the step led up to it, in an order with "+s.run.net.Style()+".\n\n")
	for _, e := range s.log {
		log = fmt.Appendln(log, s.spell(e))
	}
	files[filepath.Join("logs", "events.log")] = log
	near := map[topology.NodeID]bool{}
	for _, id := range path.Nodes {
		for _, link := range n.Nodes[id].Links {
			near[id], near[n.Links[link].Far(id).Node] = true, true
		}
	}
	for id := range topology.NodeID(len(n.Nodes)) {
		if near[id] || len(n.Nodes) <= mostTables {
			files[filepath.Join("tables", n.Nodes[id].Name+".txt")] = s.table(id, what)
		}
	}
	return files.AddPackets(n.Topology, what+"\nThe planner sends no packet, so this one is made up from the tables.", time.Now(), s.ways(path))
}

// table has what the switch does with each prefix, and under that each path that BGP has.
func (s *story) table(id topology.NodeID, what string) []byte {
	n := s.run.net
	text := fmt.Appendf(nil, "The routes of %s, at %s\n", n.Nodes[id].Name, what)
	prefixes := slices.Concat(n.Prefixes(id), s.run.demands.Prefixes)
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	for _, p := range slices.Compact(prefixes) {
		action, paths := n.Tables(id).Forwarding(fib.Key{Prefix: p})
		text = fmt.Appendf(text, "\nIt %s\n", s.spellRoute(id, p, action, paths, len(paths)))
		status, _ := n.RIB(id).Route(p)
		for _, path := range status.Paths {
			text = fmt.Appendf(text, "  from %s, AS path [%s], communities %v", cmp.Or(path.Peer, "itself"), path.Received.ASPath, path.Received.Communities)
			if path.Why != nil {
				text = fmt.Append(text, ": ", path.Why)
			}
			text = append(text, '\n')
		}
	}
	return text
}

// ways makes up the frames of a packet along a path, if that has a destination.
func (s *story) ways(path scenario.Path) []capture.Way {
	n := s.run.net
	if !path.To.IsValid() {
		return nil
	}
	packet := capture.NewPacket(n.Topology, path.To, 1)
	way := capture.Way{Path: path, Frames: [][]byte{packet.Frame(topology.HostMAC, n.Nodes[path.Nodes[0]].Access.MAC)}}
	for i, id := range path.Nodes[:len(path.Nodes)-1] {
		links := n.Nodes[id].Links
		l := &n.Links[links[slices.IndexFunc(links, func(link topology.LinkID) bool { return n.Up(link) && n.Links[link].Far(id).Node == path.Nodes[i+1] })]]
		packet.HopLimit--
		way.Frames = append(way.Frames, packet.Frame(l.Near(id).MAC, l.Far(id).MAC))
	}
	way.End = cmp.Or(way.End, "goes on")
	return []capture.Way{way}
}
