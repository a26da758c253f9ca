package bgp

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

// Prefixes returns those that have a path, in order. Routing goes on between its pages.
func (s *Speaker) Prefixes() (prefixes []netip.Prefix) {
	var cursor rib.Cursor
	for more := true; more; {
		prefixes = slices.Grow(prefixes, pageSize)
		s.mu.Lock()
		prefixes, more = s.rib.AppendPrefixes(prefixes, &cursor, pageSize)
		s.mu.Unlock()
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes) // one that went and came back between pages was seen twice
}
