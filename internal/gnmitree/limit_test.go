package gnmitree

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func streamOf(path string) *gnmi.SubscribeRequest {
	return &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: At(path)}}},
	}}}
}

// deafStream is a client whose window is full.
type deafStream struct {
	gnmi.GNMI_SubscribeServer
	ctx context.Context
}

func (d deafStream) Context() context.Context            { return d.ctx }
func (deafStream) Recv() (*gnmi.SubscribeRequest, error) { return streamOf("system"), nil }
func (d deafStream) Send(*gnmi.SubscribeResponse) error {
	<-d.ctx.Done()
	return d.ctx.Err()
}

func TestASubscriberThatDoesNotReadIsCutOff(t *testing.T) {
	s := &Server{Patience: 10 * time.Millisecond, Branches: []Branch{Document("system", func() int { return 1 })}}
	if err := s.Subscribe(deafStream{ctx: t.Context()}); status.Code(err) != codes.ResourceExhausted || s.subscribers.Load() != 0 {
		t.Errorf("it ended with %v, and %d are counted", err, s.subscribers.Load())
	}
}

func TestSubscriptionsAreLimited(t *testing.T) {
	f := serve(t)
	for i := range maxSubscribers + 1 {
		stream, err := f.Subscribe(t.Context())
		check(t, err)
		check(t, stream.Send(streamOf("system")))
		if _, err := stream.Recv(); (status.Code(err) == codes.ResourceExhausted) != (i == maxSubscribers) {
			t.Fatalf("subscription %d: %v", i+1, err)
		}
	}
}

type hearingStream struct{ deafStream }

func (hearingStream) Send(*gnmi.SubscribeResponse) error { return nil }

func TestASlowLookDoesNotPutOffTheHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{Branches: []Branch{Document("system", func() int { time.Sleep(2 * time.Second); return 1 })}}
		w, began := &watch{query: At("system"), interval: changeInterval, heartbeat: 5 * time.Second, onlyChanges: true}, time.Now()
		check(t, s.look(w, &sender{stream: hearingStream{}}))
		if due := w.due.Sub(began); due != w.heartbeat {
			t.Errorf("the next look is due after %v", due)
		}
	})
}
