package gnmitree

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// Connect returns a connection that dials when it is first used, in the clear where security is nil.
func Connect(address string, security *tls.Config, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if security != nil {
		transport = credentials.NewTLS(security)
	}
	return grpc.NewClient("passthrough:///"+address, append(options, grpc.WithTransportCredentials(transport), grpc.WithNoProxy())...)
}

// Each hands visit every value that the query matches, as it arrives.
func Each[T any](ctx context.Context, client gnmi.GNMIClient, query Path, visit func(T) error) error {
	return EachText(ctx, client, query, func(at Path, text []byte) error {
		var value T
		if err := json.Unmarshal(text, &value); err != nil {
			return fmt.Errorf("%q: %w", at, err)
		}
		return visit(value)
	})
}

// EachText is [Each] for the values as they were sent, unchecked.
func EachText(ctx context.Context, client gnmi.GNMIClient, query Path, visit func(at Path, text []byte) error) error {
	return subscribeTo(ctx, client, gnmi.SubscriptionList_ONCE, []Path{query}, visit, nil)
}

// Follow is [EachText] for several queries, which goes on with the values that are new or have
// changed until ctx ends. It calls caughtUp once all that were there at the start have come.
func Follow(ctx context.Context, client gnmi.GNMIClient, queries []Path, visit func(at Path, text []byte) error, caughtUp func() error) error {
	return subscribeTo(ctx, client, gnmi.SubscriptionList_STREAM, queries, visit, caughtUp)
}

func subscribeTo(ctx context.Context, client gnmi.GNMIClient, mode gnmi.SubscriptionList_Mode, queries []Path, visit func(Path, []byte) error, caughtUp func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := client.Subscribe(ctx)
	if err != nil {
		return err
	}
	list := &gnmi.SubscriptionList{Mode: mode}
	for _, query := range queries {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: &gnmi.Path{Elem: query}})
	}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	if err != nil && !errors.Is(err, io.EOF) { // after EOF, Recv has the cause
		return err
	}
	for {
		response, err := stream.Recv()
		if response.GetSyncResponse() && caughtUp != nil {
			err = caughtUp()
		}
		if err != nil || response.GetSyncResponse() && caughtUp == nil {
			return err
		}
		for _, u := range response.GetUpdate().GetUpdate() {
			if err := visit(u.GetPath().GetElem(), u.GetVal().GetJsonVal()); err != nil {
				return err
			}
		}
	}
}

// All returns every value that the query matches. The slice is never nil.
func All[T any](ctx context.Context, client gnmi.GNMIClient, query Path) ([]T, error) {
	values := []T{}
	err := Each(ctx, client, query, func(value T) error {
		values = append(values, value)
		return nil
	})
	return values, err
}

// ErrNotFound is what [One] returns where the query matches nothing.
var ErrNotFound = errors.New("not found")

// One returns the first value that the query matches.
func One[T any](ctx context.Context, client gnmi.GNMIClient, query Path) (value T, err error) {
	values, err := All[T](ctx, client, query)
	if err != nil {
		return value, err
	}
	if len(values) == 0 {
		return value, fmt.Errorf("%s: %w", query, ErrNotFound)
	}
	return values[0], nil
}

// Put is the update that gives a path this JSON text.
func Put(at Path, text []byte) *gnmi.Update { return newUpdate(at, text) }

// Update merges value into the tree at a path.
func Update[T any](ctx context.Context, client gnmi.GNMIClient, at Path, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	_, err = client.Set(ctx, &gnmi.SetRequest{Update: []*gnmi.Update{newUpdate(at, text)}})
	return err
}

// Delete takes back what was set at a path.
func Delete(ctx context.Context, client gnmi.GNMIClient, at Path) error {
	_, err := client.Set(ctx, &gnmi.SetRequest{Delete: []*gnmi.Path{{Elem: at}}})
	return err
}
