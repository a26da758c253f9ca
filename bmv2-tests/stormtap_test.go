package bmv2tests

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/internal/p4rt"
)

// A tap stands between an agent and its target and keeps its own record, since
// bmv2 enforces no budget. It counts each Write in the worst order in which a
// target could apply it: all that takes room, and then all that frees any.
type tap struct {
	address string
	target  p4rt.P4RuntimeClient

	mu     sync.Mutex
	tables *mirror.Tables
	tally
}

type tally struct {
	peakGroups, peakSlots          int
	updates, refused, routeDeletes int
	firstWrite                     time.Time
}

func newTap(tb testing.TB, target string, catalog *p4rt.Catalog) *tap {
	conn, err := grpc.NewClient(target, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	must(tb, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	t := &tap{address: listener.Addr().String(), target: p4rt.NewP4RuntimeClient(conn), tables: mirror.New(catalog)}
	server := grpc.NewServer(grpc.WaitForHandlers(true), grpc.MaxRecvMsgSize(math.MaxInt32))
	p4rt.RegisterP4RuntimeServer(server, t)
	go func() { _ = server.Serve(listener) }()
	tb.Cleanup(func() {
		server.Stop()
		conn.Close()
	})
	return t
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// take returns the tally, and starts another.
func (t *tap) take() tally {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.tally
	t.tally = tally{}
	return old
}

func (t *tap) look(at func(*mirror.Tables) bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return at(t.tables)
}

func (t *tap) Write(ctx context.Context, in *p4rt.WriteRequest) (*p4rt.WriteResponse, error) {
	arrived := time.Now()
	out, err := t.target.Write(ctx, in)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.updates == 0 {
		t.firstWrite = arrived
	}
	if t.updates += len(in.GetUpdates()); err != nil {
		t.refused++
		return out, err
	}
	frees := func(u *p4rt.Update) int {
		switch u.GetType() {
		case p4rt.Update_INSERT:
			return math.MinInt
		case p4rt.Update_DELETE:
			return math.MaxInt
		default:
			return t.tables.Slots(t.tables.Stored(u.GetEntity())) - t.tables.Slots(u.GetEntity())
		}
	}
	for _, u := range slices.SortedFunc(slices.Values(in.GetUpdates()), func(a, b *p4rt.Update) int { return cmp.Compare(frees(a), frees(b)) }) {
		if t.tables.Apply(u) != nil {
			t.refused++
		}
		if _, isRoute := t.tables.RouteKey(u.GetEntity()); isRoute && u.GetType() == p4rt.Update_DELETE {
			t.routeDeletes++
		}
		use := t.tables.Use()
		t.peakGroups, t.peakSlots = max(t.peakGroups, use.Groups), max(t.peakSlots, use.Slots, use.Members)
	}
	return out, nil
}

func relay[T any](from func() (*T, error), to func(*T) error) error {
	for {
		message, err := from()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = to(message)
		}
		if err != nil {
			return err
		}
	}
}

func (t *tap) Read(in *p4rt.ReadRequest, out p4rt.P4Runtime_ReadServer) error {
	stream, err := t.target.Read(out.Context(), in)
	if err != nil {
		return err
	}
	return relay(stream.Recv, out.Send)
}

func (t *tap) StreamChannel(client p4rt.P4Runtime_StreamChannelServer) error {
	stream, err := t.target.StreamChannel(client.Context())
	if err != nil {
		return err
	}
	go func() { _ = relay(client.Recv, stream.Send) }()
	return relay(stream.Recv, client.Send)
}

func (t *tap) SetForwardingPipelineConfig(ctx context.Context, in *p4rt.SetForwardingPipelineConfigRequest) (*p4rt.SetForwardingPipelineConfigResponse, error) {
	return t.target.SetForwardingPipelineConfig(ctx, in)
}

func (t *tap) GetForwardingPipelineConfig(ctx context.Context, in *p4rt.GetForwardingPipelineConfigRequest) (*p4rt.GetForwardingPipelineConfigResponse, error) {
	return t.target.GetForwardingPipelineConfig(ctx, in)
}

func (t *tap) Capabilities(ctx context.Context, in *p4rt.CapabilitiesRequest) (*p4rt.CapabilitiesResponse, error) {
	return t.target.Capabilities(ctx, in)
}
