package nodeconf

import (
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// FabricFile is the name of the slices' fabric file, which lies beside the agents' own.
const FabricFile = "fabric.yaml"

// Fabric returns that file, for a scenario with slices.
func (w *Writer) Fabric(api func(topology.NodeID) string) string {
	var blocks, slices list
	f := w.Slicing
	for id, b := range f.Blocks {
		var prefixes []string
		for _, p := range b.Prefixes {
			prefixes = append(prefixes, fmt.Sprintf("%q", p))
		}
		blocks.addf("name: %q, api: %q, prefixes: [%s]", b.Name, api(topology.NodeID(id)), strings.Join(prefixes, ", "))
	}
	for _, s := range f.Slices {
		slices.addf("name: %q, number: %d, weight: %d, quota: {groups: %d, members: %d, labels: %d}", s.Name, s.Number, s.Weight, s.Quota.Groups, s.Quota.Members, s.Quota.Labels)
	}
	return fmt.Sprintf("heartbeat-timeout: %s\nprobe-interval: %s\nblocks:%s\nslices:%s\n", f.HeartbeatTimeout, f.ProbeInterval, &blocks, &slices)
}

func (w *Writer) slicing(id topology.NodeID) string {
	if w.Slicing == nil {
		return ""
	}
	var links list
	for _, link := range w.Nodes[id].Links {
		l := &w.Links[link]
		links.addf("port: %d, block: %q, gbps: %g", l.Ends[l.Side(id)].Port, w.Nodes[l.Ends[1-l.Side(id)].Node].Name, w.Gbps(link))
	}
	return fmt.Sprintf("slicing:\n  fabric: %s\n  links:%s\n", FabricFile, &links)
}
