package access

import (
	"context"
	"crypto/tls"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
)

const (
	maxCallsAtOnce   = 64
	handshakeTimeout = 30 * time.Second
)

// RPCOptions bounds what one connection can have a gRPC server hold. It is in the clear where security is nil.
func RPCOptions(security *tls.Config, maxRequestBytes int) []grpc.ServerOption {
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxRequestBytes), grpc.MaxHeaderListSize(maxHeaderBytes), grpc.MaxConcurrentStreams(maxCallsAtOnce),
		grpc.ConnectionTimeout(handshakeTimeout), grpc.WaitForHandlers(true),
	}
	if security != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(security)))
	}
	return options
}

// PacedRPC refuses the calls of a connection that makes them too fast.
func PacedRPC() []grpc.ServerOption {
	refusal := status.Error(codes.ResourceExhausted, errTooFast.Error())
	return []grpc.ServerOption{
		grpc.StatsHandler(pacer{}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, serve grpc.UnaryHandler) (any, error) {
			if tooFast(ctx) {
				return nil, refusal
			}
			return serve(ctx, request)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, serve grpc.StreamHandler) error {
			if tooFast(stream.Context()) {
				return refusal
			}
			return serve(service, stream)
		}),
	}
}

// pacer is gRPC's only way to the context of a connection.
type pacer struct{}

func (pacer) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return withPace(ctx) }
func (pacer) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (pacer) HandleConn(context.Context, stats.ConnStats)                       {}
func (pacer) HandleRPC(context.Context, stats.RPCStats)                         {}
