package reconcile

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

const silentBeats = 3

// follow keeps the agent's latest overview in a channel of one place, until the stream fails or falls silent.
func follow(ctx context.Context, client gnmi.GNMIClient, heartbeat time.Duration, latest chan *agentapi.Overview) error {
	err := followPath(ctx, client, agentapi.OverviewPath, heartbeat, latest)
	if status.Code(err) == codes.NotFound {
		// An agent from before there were controllers. Its system reads as an overview with no features.
		err = followPath(ctx, client, agentapi.SystemPath, heartbeat, latest)
	}
	return err
}

func followPath(ctx context.Context, client gnmi.GNMIClient, path string, heartbeat time.Duration, latest chan *agentapi.Overview) (err error) {
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	patience := silentBeats * heartbeat
	watchdog := time.AfterFunc(patience, func() { hangUp(fmt.Errorf("it has said nothing for %v", patience)) })
	defer func() {
		if watchdog.Stop(); ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}()
	stream, err := client.Subscribe(ctx, grpc.MaxCallRecvMsgSize(maxAnswerBytes))
	if err != nil {
		return err
	}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: gnmitree.At(path)}, Mode: gnmi.SubscriptionMode_ON_CHANGE, HeartbeatInterval: uint64(heartbeat)}},
	}}})
	if err != nil && !errors.Is(err, io.EOF) { // after EOF, Recv has the cause
		return err
	}
	for last := []byte(nil); ; {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		watchdog.Reset(patience)
		for _, u := range response.GetUpdate().GetUpdate() {
			text, o := u.GetVal().GetJsonVal(), new(agentapi.Overview)
			if bytes.Equal(text, last) {
				continue
			}
			if last = text; json.Unmarshal(text, o) != nil {
				return errors.New("it does not answer as an agent")
			}
			select {
			case <-latest:
			default:
			}
			latest <- o
		}
	}
}
