package gnmitree

import (
	"cmp"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	maxSubscribers  = 256
	defaultPatience = 30 * time.Second
	// A listing may have a person and a pager behind it.
	listingPatience = 20
)

// Subscribe implements section 3.5. Nothing is queued for a client, and one that stops reading is cut off.
func (s *Server) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	defer s.subscribers.Add(-1)
	if s.subscribers.Add(1) > maxSubscribers {
		return status.Errorf(codes.ResourceExhausted, "there are %d subscriptions already", maxSubscribers)
	}
	patience := cmp.Or(s.Patience, defaultPatience)
	if req.GetSubscribe().GetMode() != gnmi.SubscriptionList_STREAM {
		patience *= listingPatience
	}
	timed := timedStream{stream, time.NewTimer(patience), patience}
	timed.stalled.Stop()
	// Only the handler's return frees a Send that flow control has blocked.
	done := make(chan error, 1)
	go func() { done <- s.subscribe(req.GetSubscribe(), timed) }()
	select {
	case err := <-done:
		return err
	case <-timed.stalled.C:
		return status.Errorf(codes.ResourceExhausted, "the subscriber has read nothing for %v", patience)
	}
}

type timedStream struct {
	gnmi.GNMI_SubscribeServer
	stalled  *time.Timer
	patience time.Duration
}

func (t timedStream) Send(response *gnmi.SubscribeResponse) error {
	t.stalled.Reset(t.patience)
	defer t.stalled.Stop()
	return t.GNMI_SubscribeServer.Send(response)
}
