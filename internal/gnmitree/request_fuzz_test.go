package gnmitree

import (
	"context"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// shortStream is a client that sends one request, and leaves once it is up to date.
type shortStream struct {
	gnmi.GNMI_SubscribeServer
	ctx   context.Context
	leave func()
	asks  chan *gnmi.SubscribeRequest
}

func (s shortStream) Context() context.Context { return s.ctx }

func (s shortStream) Recv() (*gnmi.SubscribeRequest, error) {
	if len(s.asks) == 0 {
		return nil, io.EOF
	}
	return <-s.asks, nil
}

func (s shortStream) Send(r *gnmi.SubscribeResponse) error {
	if r.GetSyncResponse() {
		s.leave()
	}
	return nil
}

// FuzzRequest tries the bytes as each kind of request. Each gets an answer, or a refusal that lays the fault at the client's door.
func FuzzRequest(f *testing.F) {
	path := &gnmi.Path{Elem: At("peers/peer").Keyed("name", "*").Child("...").Child("in")}
	for _, m := range []proto.Message{
		&gnmi.GetRequest{Prefix: &gnmi.Path{Target: "t"}, Path: []*gnmi.Path{path}},
		&gnmi.SetRequest{Delete: []*gnmi.Path{path}, Update: []*gnmi.Update{Put(At("system"), []byte("{}"))}, Extension: Master{"r", 1}.Extension()},
		streamOf("system/state"),
	} {
		data, _ := proto.Marshal(m)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		one := peer{"up", map[string]int{"in": 1}}
		s := &Server{
			Branches: []Branch{
				Document("system", func() peer { return one }),
				List("peers/peer", "name", func(yield func(string, peer) bool) { yield("a", one) }, func(key string) (peer, bool) { return one, key == "a" }),
			},
			Edit: func(edits []Edit) error {
				for _, e := range edits {
					if e.Op != gnmi.UpdateResult_DELETE && !json.Valid(e.Value) || len(e.Path) > maxElements {
						t.Errorf("it let through %v = %q", e.Path, e.Value)
					}
				}
				return nil
			},
		}
		var errs [3]error
		if get := new(gnmi.GetRequest); proto.Unmarshal(data, get) == nil {
			_, errs[0] = s.Get(t.Context(), get)
		}
		if set := new(gnmi.SetRequest); proto.Unmarshal(data, set) == nil {
			_, errs[1] = s.Set(t.Context(), set)
		}
		if subscribe := new(gnmi.SubscribeRequest); proto.Unmarshal(data, subscribe) == nil {
			ctx, leave := context.WithCancel(t.Context())
			stream := shortStream{ctx: ctx, leave: leave, asks: make(chan *gnmi.SubscribeRequest, 1)}
			stream.asks <- subscribe
			errs[2] = s.Subscribe(stream)
			leave()
		}
		for _, err := range errs {
			if code := status.Code(err); code == codes.Unknown || code == codes.Internal {
				t.Error(err)
			}
		}
	})
}

// FuzzMatch holds the matcher to the definition of the wildcards.
func FuzzMatch(f *testing.F) {
	f.Add("a/.../*/c", "a/b/b/c/d")
	f.Add(".../.../b", "a/a")
	var plain func(query, path []string) bool
	plain = func(query, path []string) bool {
		switch {
		case len(query) == 0:
			return true
		case query[0] == anyDepth:
			return plain(query[1:], path) || len(path) > 0 && plain(query, path[1:])
		}
		return len(path) > 0 && slices.Contains([]string{anyOne, path[0]}, query[0]) && plain(query[1:], path[1:])
	}
	f.Fuzz(func(t *testing.T, query, path string) {
		if strings.Count(query+path, "/") > 16 {
			return // the definition takes exponential time
		}
		m := newMatch(At(query))
		for _, e := range At(path) {
			m = m.step(e)
		}
		if want := plain(strings.Split(query, "/"), strings.Split(path, "/")); m.complete() != want {
			t.Errorf("%q matches %q: %v, want %v", query, path, m.complete(), want)
		}
	})
}
