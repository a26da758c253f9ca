// Package p4rt is Headgate's own schema for the part of P4Runtime and P4Info
// that it uses, with the few helpers that both ends of the protocol need.
//
// The protobuf package is our own, so a program can link this beside the
// official bindings. What goes on the wire is the standard's: field numbers,
// method paths and the type URL of error details. Unknown fields pass through.
package p4rt

//go:generate protoc -I ../.. --go_out=../.. --go_opt=paths=source_relative internal/p4rt/p4types.proto internal/p4rt/p4info.proto internal/p4rt/entity.proto internal/p4rt/rpc.proto

import (
	"context"

	"google.golang.org/grpc"
)

const serviceName = "p4.v1.P4Runtime"

// The streams, under the names that generated gRPC code gives them.
//
//nolint:revive // the standard's names
type (
	P4Runtime_ReadClient          = grpc.ServerStreamingClient[ReadResponse]
	P4Runtime_ReadServer          = grpc.ServerStreamingServer[ReadResponse]
	P4Runtime_StreamChannelClient = grpc.BidiStreamingClient[StreamMessageRequest, StreamMessageResponse]
	P4Runtime_StreamChannelServer = grpc.BidiStreamingServer[StreamMessageRequest, StreamMessageResponse]
)

// P4RuntimeClient calls a target.
type P4RuntimeClient interface {
	Write(context.Context, *WriteRequest, ...grpc.CallOption) (*WriteResponse, error)
	Read(context.Context, *ReadRequest, ...grpc.CallOption) (P4Runtime_ReadClient, error)
	SetForwardingPipelineConfig(context.Context, *SetForwardingPipelineConfigRequest, ...grpc.CallOption) (*SetForwardingPipelineConfigResponse, error)
	GetForwardingPipelineConfig(context.Context, *GetForwardingPipelineConfigRequest, ...grpc.CallOption) (*GetForwardingPipelineConfigResponse, error)
	StreamChannel(context.Context, ...grpc.CallOption) (P4Runtime_StreamChannelClient, error)
	Capabilities(context.Context, *CapabilitiesRequest, ...grpc.CallOption) (*CapabilitiesResponse, error)
}

// P4RuntimeServer is a target.
type P4RuntimeServer interface {
	Write(context.Context, *WriteRequest) (*WriteResponse, error)
	Read(*ReadRequest, P4Runtime_ReadServer) error
	SetForwardingPipelineConfig(context.Context, *SetForwardingPipelineConfigRequest) (*SetForwardingPipelineConfigResponse, error)
	GetForwardingPipelineConfig(context.Context, *GetForwardingPipelineConfigRequest) (*GetForwardingPipelineConfigResponse, error)
	StreamChannel(P4Runtime_StreamChannelServer) error
	Capabilities(context.Context, *CapabilitiesRequest) (*CapabilitiesResponse, error)
}

// NewP4RuntimeClient returns a client that uses conn.
func NewP4RuntimeClient(conn grpc.ClientConnInterface) P4RuntimeClient { return client{conn} }

type client struct{ conn grpc.ClientConnInterface }

func path(method string) string { return "/" + serviceName + "/" + method }

func invoke[Out, In any](ctx context.Context, c client, method string, in *In, opts []grpc.CallOption) (*Out, error) {
	out := new(Out)
	if err := c.conn.Invoke(ctx, path(method), in, out, opts...); err != nil {
		return nil, err
	}
	return out, nil
}

func (c client) Write(ctx context.Context, in *WriteRequest, opts ...grpc.CallOption) (*WriteResponse, error) {
	return invoke[WriteResponse](ctx, c, "Write", in, opts)
}

func (c client) SetForwardingPipelineConfig(ctx context.Context, in *SetForwardingPipelineConfigRequest, opts ...grpc.CallOption) (*SetForwardingPipelineConfigResponse, error) {
	return invoke[SetForwardingPipelineConfigResponse](ctx, c, "SetForwardingPipelineConfig", in, opts)
}

func (c client) GetForwardingPipelineConfig(ctx context.Context, in *GetForwardingPipelineConfigRequest, opts ...grpc.CallOption) (*GetForwardingPipelineConfigResponse, error) {
	return invoke[GetForwardingPipelineConfigResponse](ctx, c, "GetForwardingPipelineConfig", in, opts)
}

func (c client) Capabilities(ctx context.Context, in *CapabilitiesRequest, opts ...grpc.CallOption) (*CapabilitiesResponse, error) {
	return invoke[CapabilitiesResponse](ctx, c, "Capabilities", in, opts)
}

func (c client) Read(ctx context.Context, in *ReadRequest, opts ...grpc.CallOption) (P4Runtime_ReadClient, error) {
	stream, err := c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, path("Read"), opts...)
	if err != nil {
		return nil, err
	}
	if err := stream.SendMsg(in); err != nil {
		return nil, err
	}
	if err := stream.CloseSend(); err != nil {
		return nil, err
	}
	return &grpc.GenericClientStream[ReadRequest, ReadResponse]{ClientStream: stream}, nil
}

func (c client) StreamChannel(ctx context.Context, opts ...grpc.CallOption) (P4Runtime_StreamChannelClient, error) {
	stream, err := c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, path("StreamChannel"), opts...)
	if err != nil {
		return nil, err
	}
	return &grpc.GenericClientStream[StreamMessageRequest, StreamMessageResponse]{ClientStream: stream}, nil
}

// RegisterP4RuntimeServer serves srv under the standard's service name.
func RegisterP4RuntimeServer(registrar grpc.ServiceRegistrar, srv P4RuntimeServer) {
	read := func(_ any, stream grpc.ServerStream) error {
		in := new(ReadRequest)
		if err := stream.RecvMsg(in); err != nil {
			return err
		}
		return srv.Read(in, &grpc.GenericServerStream[ReadRequest, ReadResponse]{ServerStream: stream})
	}
	channel := func(_ any, stream grpc.ServerStream) error {
		return srv.StreamChannel(&grpc.GenericServerStream[StreamMessageRequest, StreamMessageResponse]{ServerStream: stream})
	}
	registrar.RegisterService(&grpc.ServiceDesc{
		ServiceName: serviceName,
		HandlerType: (*P4RuntimeServer)(nil),
		Methods: []grpc.MethodDesc{
			unary("Write", srv.Write),
			unary("SetForwardingPipelineConfig", srv.SetForwardingPipelineConfig),
			unary("GetForwardingPipelineConfig", srv.GetForwardingPipelineConfig),
			unary("Capabilities", srv.Capabilities),
		},
		Streams: []grpc.StreamDesc{
			{StreamName: "Read", Handler: read, ServerStreams: true},
			{StreamName: "StreamChannel", Handler: channel, ServerStreams: true, ClientStreams: true},
		},
	}, srv)
}

func unary[In, Out any](method string, call func(context.Context, *In) (*Out, error)) grpc.MethodDesc {
	handler := func(srv any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		in := new(In)
		if err := decode(in); err != nil {
			return nil, err
		}
		if intercept == nil {
			return call(ctx, in)
		}
		info := &grpc.UnaryServerInfo{Server: srv, FullMethod: path(method)}
		return intercept(ctx, in, info, func(ctx context.Context, req any) (any, error) {
			in, _ := req.(*In)
			return call(ctx, in)
		})
	}
	return grpc.MethodDesc{MethodName: method, Handler: handler}
}
