package gnmitree

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/headgate/headgate/internal/access"
)

const windowBytes = 1 << 20

// Door is where a tree is served.
type Door struct {
	Listener net.Listener
	// TLS is nil in the clear.
	TLS             *tls.Config
	MaxRequestBytes int
	Log             *slog.Logger
}

// Serve answers until ctx ends, and then returns nil once every call is over.
func (s *Server) Serve(ctx context.Context, d Door) error {
	// A window that is fixed needs no ping after each request to size it.
	windows := []grpc.ServerOption{grpc.StaticStreamWindowSize(windowBytes), grpc.StaticConnWindowSize(windowBytes)}
	server := grpc.NewServer(slices.Concat(access.RPCOptions(d.TLS, d.MaxRequestBytes), access.PacedRPC(), windows)...)
	gnmi.RegisterGNMIServer(server, s)
	defer server.Stop()
	defer context.AfterFunc(ctx, server.Stop)()
	if err := server.Serve(access.Limit(d.Listener, d.Log)); ctx.Err() == nil {
		return err
	}
	return nil
}
