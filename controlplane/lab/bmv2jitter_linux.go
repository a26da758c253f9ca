package lab

import (
	"context"
	"encoding/binary"
	"net"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/linuxnet"
	"github.com/headgate/headgate/controlplane/internal/runner/patchpanel"
)

// bgpPort returns where an agent is to listen. Where the scenario has jitter,
// the lab takes each call that has come through the switch, and hands it on.
func (b *bmv2) bgpPort(ctx context.Context, id topology.NodeID) (int, error) {
	if b.Jitter == 0 {
		return 179, nil
	}
	site := &b.network.Sites[id]
	listener, err := site.Intercept()
	if err != nil {
		return 0, err
	}
	b.serve(ctx, listener, func(outer net.Conn) {
		from, _ := outer.RemoteAddr().(*net.TCPAddr)
		if inner, err := site.Continue(ctx, outer); err == nil {
			b.relays.Join(outer, inner, patchpanel.Jitter{Longest: &b.jitter, Seed: b.Seed<<32 + uint64(binary.BigEndian.Uint32(from.IP.To4()))})
		}
	})
	return linuxnet.InnerBGPPort, nil
}
