package routetext

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// PageRows is where a page ends. Each is aligned by itself, so memory stays flat.
const PageRows = 2000

// NewTable starts the table that AddRoute fills.
func NewTable() *texttable.Table {
	return texttable.New("", "Prefix", "Next hop", "Peer", "AS path", ">Bandwidth", ">Wanted", ">Installed", "Note")
}

// AddRoute adds a row for each path, and one for each next hop in the switch
// that no path names.
func AddRoute(table *texttable.Table, r agentapi.Route) {
	prefix, note := r.Prefix.String(), Note(r)
	add := func(marks, hop, peer, path, bandwidth string, share *agentapi.Share, pathNote string) {
		wanted, installed := "", ""
		if share != nil {
			wanted, installed = texttable.Percent(share.WantedShare), texttable.Percent(share.InstalledShare)
		}
		table.AddText(marks, prefix, hop, peer, path, bandwidth, wanted, installed, JoinNotes(pathNote, note))
		prefix, note = "", ""
	}
	var shares []agentapi.Share
	connected := r.Forwarding != nil && r.Forwarding.Owner == routing.Connected.Name
	if r.Forwarding != nil {
		shares = slices.Clone(r.Forwarding.NextHops)
	}
	if connected {
		hop := "this switch"
		if len(shares) > 0 {
			hop = fmt.Sprintf("port %d", shares[0].Port)
		}
		add("c", hop, "", "", "", nil, "")
		shares = nil
	}
	if r.Forwarding != nil && slices.Contains([]fib.Owner{routing.StaticOwner, routing.FPM.Name, routing.Kernel.Name}, r.Forwarding.Owner) {
		mark, from := "", string(r.Forwarding.Owner)
		if r.Forwarding.Owner == routing.StaticOwner {
			mark, from = "s", ""
		}
		if len(shares) == 0 {
			add(mark, "-", from, "", "", nil, "")
		}
		for _, share := range shares {
			add(mark, HopName(share.NextHop), from, "", "", &share, "")
		}
		shares = nil
	}
	if r.BGP != nil {
		for _, p := range r.BGP.Paths {
			a := effective(p)
			var share *agentapi.Share
			if i := slices.IndexFunc(shares, func(s agentapi.Share) bool { return slices.Contains(s.Addresses, a.NextHop) }); i >= 0 && p.Weight > 0 {
				found := shares[i]
				share = &found
				shares = slices.Delete(shares, i, i+1)
			}
			add(Marks(p), Address(a.NextHop), p.Peer, a.ASPath, Optional(a.LinkBandwidth), share, pathNote(p))
		}
	}
	for _, share := range shares {
		add("", HopName(share.NextHop), "", "", "", &share, "")
	}
}
