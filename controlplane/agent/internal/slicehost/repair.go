package slicehost

import (
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

// repairInterval is how soon a repaired label follows a change of BGP's.
const repairInterval = 10 * time.Millisecond

// review finds BGP's paths to each block that no link leads straight to, and says whether any have changed.
// A label for that block then takes them. Each switch either sends it straight or as BGP would, so it loops no more than BGP does.
func (h *Host) review() (changed bool) {
	detours := map[string][]fib.Path{}
	for _, b := range h.Fabric.Blocks {
		straight := slices.ContainsFunc(h.Switch.Links, func(l slicespec.Link) bool { return l.Block == b.Name && l.Up })
		if straight || b.Name == h.Switch.Block {
			continue
		}
		detours[b.Name] = h.pathsTo(b)
		changed = changed || !slices.Equal(detours[b.Name], h.detours[b.Name])
	}
	changed, h.detours = changed || len(detours) != len(h.detours), detours
	return changed
}

// pathsTo keeps to other blocks, since only those know the label.
func (h *Host) pathsTo(b slicespec.Block) []fib.Path {
	for _, prefix := range b.Prefixes {
		route, _ := h.router.Plane.Route(fib.Key{Prefix: prefix})
		paths := slices.DeleteFunc(slices.Clone(route.Wanted), func(p fib.Path) bool {
			_, toBlock := h.Ports[p.NextHop.Port]
			return !toBlock
		})
		if len(paths) > 0 {
			return paths
		}
	}
	return nil
}

// repairs take the place of a slice's transit entries. They are outside its quota, so they are not protected.
func (h *Host) repairs(s *slice) (routes []fib.Route) {
	for i, b := range h.Fabric.Blocks {
		if paths := h.detours[b.Name]; paths != nil && len(s.program.Labels) > 0 {
			label := h.Fabric.Label(s.Slice, &h.Fabric.Blocks[i])
			routes = append(routes, fib.Route{Key: fib.Key{Use: fib.Transit, Label: label}, OutLabel: label, Paths: paths})
		}
	}
	return routes
}
