package gnmitree

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type peer struct {
	State  string         `json:"state"`
	Counts map[string]int `json:"counts,omitempty"`
}

type fixture struct {
	gnmi.GNMIClient
	mu    sync.Mutex
	peers map[string]peer
	edits []string
}

const bigList = 20_000

func serve(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{peers: map[string]peer{"a": {"up", map[string]int{"in": 1}}, "b/c": {State: "down"}}}
	peers := func(yield func(string, peer) bool) {
		f.mu.Lock()
		now := maps.Clone(f.peers)
		f.mu.Unlock()
		for _, name := range slices.Sorted(maps.Keys(now)) {
			if !yield(name, now[name]) {
				return
			}
		}
	}
	big := func(yield func(string, string) bool) {
		for i := 0; i < bigList && yield(strconv.Itoa(i), strings.Repeat("x", 250)); i++ { //nolint:revive // the condition is the body
		}
	}
	server := grpc.NewServer()
	gnmi.RegisterGNMIServer(server, &Server{
		Branches: []Branch{
			Document("system", func() peer { return peer{State: "fine"} }),
			List("peers/peer", "name", peers, nil),
			List("big/item", "id", big, func(id string) (string, bool) { return "found", id == "7" }),
		},
		Edit: func(edits []Edit) error {
			for _, e := range edits {
				f.edits = append(f.edits, fmt.Sprintf("%v %v %s", e.Op, e.Path, e.Value))
			}
			return nil
		},
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	f.GNMIClient = gnmi.NewGNMIClient(conn)
	return f
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func spell(n *gnmi.Notification) string {
	var parts []string
	for _, u := range n.GetUpdate() {
		parts = append(parts, fmt.Sprintf("%v=%s", Path(u.GetPath().GetElem()), u.GetVal().GetJsonVal()))
	}
	for _, p := range n.GetDelete() {
		parts = append(parts, "delete "+Path(p.GetElem()).String())
	}
	return strings.Join(parts, " ")
}

func TestGetMatchesWildcards(t *testing.T) {
	f := serve(t)
	states := `/peers/peer[name=a]/state="up" /peers/peer[name=b/c]/state="down"`
	for _, c := range []struct {
		query Path
		want  string
	}{
		{At("system"), `/system={"state":"fine"}`},
		{At("peers"), `/peers/peer[name=a]={"state":"up","counts":{"in":1}} /peers/peer[name=b/c]={"state":"down"}`},
		{At("peers/peer/state"), states},
		{At("peers/*").Keyed("name", "*").Child("state"), states},
		{At("peers/peer").Keyed("name", "b/c"), `/peers/peer[name=b/c]={"state":"down"}`},
		{At("peers/.../in"), `/peers/peer[name=a]/counts/in=1`},
		{At(".../state"), `/system/state="fine" ` + states},
		{At("big/item").Keyed("id", "7"), `/big/item[id=7]="found"`},
		{At("big/item").Keyed("id", "8"), "NotFound"},
		{At("peers/peer").Keyed("colour", "red"), "NotFound"},
		{At("system/nothing"), "NotFound"},
		{At("nothing"), "NotFound"},
		{At("big"), "ResourceExhausted"},
	} {
		response, err := f.Get(t.Context(), &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "x", Elem: c.query[:1]}, Path: []*gnmi.Path{{Elem: c.query[1:]}}})
		got := status.Code(err).String()
		if err == nil {
			n := response.GetNotification()[0]
			if got = spell(n); n.GetPrefix().GetTarget() != "x" {
				t.Errorf("%v: the target is not echoed", c.query)
			}
		}
		if got != c.want {
			t.Errorf("%v\n got %s\nwant %s", c.query, got, c.want)
		}
	}
}

func TestAListLargerThanAMessageIsStreamed(t *testing.T) {
	items, err := All[string](t.Context(), serve(t), At("big"))
	if err != nil || len(items) != bigList {
		t.Errorf("got %d items, %v", len(items), err)
	}
}

func (f *fixture) subscribe(t *testing.T, list *gnmi.SubscriptionList) (gnmi.GNMI_SubscribeClient, func(want ...string)) {
	t.Helper()
	stream, err := f.Subscribe(t.Context())
	check(t, err)
	list.GetSubscription()[0].Path = &gnmi.Path{Elem: At("peers/peer/state")}
	check(t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}))
	return stream, func(wants ...string) {
		t.Helper()
		for _, want := range wants {
			response, err := stream.Recv()
			check(t, err)
			got := spell(response.GetUpdate())
			if response.GetSyncResponse() {
				got = "sync"
			}
			if got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
	}
}

func TestSubscriptionModes(t *testing.T) {
	f := serve(t)
	const before, after = `/peers/peer[name=a]/state="up" /peers/peer[name=b/c]/state="down"`, `/peers/peer[name=a]/state="up" /peers/peer[name=d]/state="new"`
	const changes = `/peers/peer[name=d]/state="new" delete /peers/peer[name=b/c]/state`
	_, sampled := f.subscribe(t, &gnmi.SubscriptionList{Subscription: []*gnmi.Subscription{{Mode: gnmi.SubscriptionMode_SAMPLE}}})
	sampled(before, "sync", before)
	_, changed := f.subscribe(t, &gnmi.SubscriptionList{Subscription: []*gnmi.Subscription{{Mode: gnmi.SubscriptionMode_ON_CHANGE}}})
	changed(before, "sync")
	_, onlyChanged := f.subscribe(t, &gnmi.SubscriptionList{UpdatesOnly: true, Subscription: []*gnmi.Subscription{{}}})
	onlyChanged("sync")
	poller, polled := f.subscribe(t, &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_POLL, Subscription: []*gnmi.Subscription{{}}})
	polled(before, "sync")

	f.mu.Lock()
	f.peers = map[string]peer{"a": {State: "up"}, "d": {State: "new"}}
	f.mu.Unlock()

	changed(changes)
	onlyChanged(changes)
	check(t, poller.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Poll{Poll: &gnmi.Poll{}}}))
	polled(after, "sync")
}

func TestSetOrdersItsEdits(t *testing.T) {
	f := serve(t)
	at := &gnmi.Path{Elem: At("b")}
	request := &gnmi.SetRequest{
		Prefix:  &gnmi.Path{Elem: At("a")},
		Update:  []*gnmi.Update{{Path: at, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: 3}}}},
		Replace: []*gnmi.Update{newUpdate(At("b"), []byte(`{}`))},
		Delete:  []*gnmi.Path{at},
	}
	_, err := f.Set(t.Context(), request)
	check(t, err)
	request.Replace[0] = newUpdate(At("b"), []byte(`{`))
	if _, err := f.Set(t.Context(), request); status.Code(err) != codes.InvalidArgument {
		t.Errorf("bad JSON gave %v", err)
	}
	if want := []string{"DELETE /a/b ", "REPLACE /a/b {}", "UPDATE /a/b 3"}; !slices.Equal(f.edits, want) {
		t.Errorf("got %q, want %q", f.edits, want)
	}
}
