package gnmitree

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
)

func wantRefusal(t *testing.T, err error, code codes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(err.Error(), words) {
		t.Errorf("the answer is %v, want %v with %q", err, code, words)
	}
}

func TestTheDoorBoundsSizeAndRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, s := bufconn.Listen(1<<20), &Server{Edit: func([]Edit) error { return nil }, Branches: []Branch{Document("system", func() int { return 1 })}}
		go func() {
			if err := s.Serve(t.Context(), Door{Listener: listener, MaxRequestBytes: 1 << 20, Log: slog.Default()}); err != nil {
				t.Error(err)
			}
		}()
		connect := func() gnmi.GNMIClient {
			conn, err := Connect("memory", nil, grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
			check(t, err)
			t.Cleanup(func() { conn.Close() })
			return gnmi.NewGNMIClient(conn)
		}
		client, system := connect(), At("system")
		wantRefusal(t, Update(t.Context(), client, system, strings.Repeat("x", 1<<20)), codes.ResourceExhausted, "larger than max")
		wantRefusal(t, Delete(t.Context(), client, At(strings.Repeat("x", maxEditPath))), codes.InvalidArgument, "4096 bytes")
		_, err := client.Set(t.Context(), &gnmi.SetRequest{Delete: slices.Repeat([]*gnmi.Path{{Elem: system}}, maxEdits+1)})
		wantRefusal(t, err, codes.ResourceExhausted, "this has 10001")

		err = nil
		for n := 0; err == nil && n <= 10_000; n++ {
			err = Delete(t.Context(), client, system)
		}
		wantRefusal(t, err, codes.ResourceExhausted, "requests a second")
		_, err = One[int](t.Context(), client, system)
		wantRefusal(t, err, codes.ResourceExhausted, "requests a second")
		check(t, Delete(t.Context(), connect(), system))
		time.Sleep(time.Millisecond)
		check(t, Delete(t.Context(), client, system))
	})
}
