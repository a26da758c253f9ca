package nodeconf

import (
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// FabricFile is the name of the slices' fabric file, which lies beside the agents' own.
const FabricFile = "fabric.yaml"

// Fabric returns that file, for a scenario with slices.
func (w *Writer) Fabric(api func(topology.NodeID) string) string {
	var blocks, slices list
	f := w.Slicing
	apis := map[string]string{}
	for id, n := range w.Nodes {
		apis[n.Name] = fmt.Sprintf("name: %q, api: %q", n.Name, api(topology.NodeID(id)))
	}
	members := func(all []slicespec.Member) string {
		var items []string
		for _, m := range all {
			items = append(items, "{"+apis[m.Name]+"}")
		}
		return strings.Join(items, ", ")
	}
	for _, b := range f.Blocks {
		var prefixes []string
		for _, p := range b.Prefixes {
			prefixes = append(prefixes, fmt.Sprintf("%q", p))
		}
		if len(b.Spines) == 0 {
			blocks.addf("%s, prefixes: [%s]", apis[b.Name], strings.Join(prefixes, ", "))
		} else {
			blocks.addf("name: %q, prefixes: [%s],\n     leaves: [%s],\n     spines: [%s]", b.Name, strings.Join(prefixes, ", "), members(b.Leaves), members(b.Spines))
		}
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
	for _, l := range w.SliceLinks(id) {
		if l.Member == "" {
			links.addf("port: %d, block: %q, gbps: %g", l.Port, l.Block, l.Gbps)
		} else {
			links.addf("port: %d, switch: %q, gbps: %g", l.Port, l.Member, l.Gbps)
		}
	}
	return fmt.Sprintf("slicing:\n  fabric: %s\n  links:%s\n", FabricFile, &links)
}
