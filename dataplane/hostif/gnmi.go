package hostif

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

const (
	operStatus = "oper-status"
	// keepAlive finds a target that went away without a word.
	keepAlive = 5 * time.Second
)

// WatchGNMI reports whether each named interface of a target is up, now and at
// each change, by OpenConfig's /interfaces/interface/state/oper-status. It
// returns when ctx or the subscription ends. With nil for security, it connects in the clear.
func WatchGNMI(ctx context.Context, address string, security *tls.Config, names []string, report func(name string, up bool)) error {
	transport := insecure.NewCredentials()
	if security != nil {
		transport = credentials.NewTLS(security)
	}
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive, Count: 3}}
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(transport),
		grpc.WithContextDialer(func(ctx context.Context, to string) (net.Conn, error) { return dialer.DialContext(ctx, "tcp", to) }))
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, err := gnmi.NewGNMIClient(conn).Subscribe(ctx)
	if err != nil {
		return err
	}
	// Each interface is named, since a target need not take a wildcard here.
	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_STREAM, Encoding: gnmi.Encoding_PROTO}
	for _, name := range names {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Mode: gnmi.SubscriptionMode_ON_CHANGE, Path: &gnmi.Path{Elem: []*gnmi.PathElem{
			{Name: "interfaces"}, {Name: "interface", Key: map[string]string{"name": name}}, {Name: "state"}, {Name: operStatus},
		}}})
	}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	if err != nil && !errors.Is(err, io.EOF) { // after EOF, Recv has the cause
		return err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		news := response.GetUpdate()
		for _, path := range news.GetDelete() {
			if name, _ := interfaceOf(news.GetPrefix(), path); slices.Contains(names, name) {
				report(name, false)
			}
		}
		for _, u := range news.GetUpdate() {
			if name, leaf := interfaceOf(news.GetPrefix(), u.GetPath()); leaf == operStatus && slices.Contains(names, name) {
				report(name, textOf(u.GetVal()) == "UP")
			}
		}
	}
}

func interfaceOf(prefix, path *gnmi.Path) (name, leaf string) {
	for _, e := range slices.Concat(prefix.GetElem(), path.GetElem()) {
		if leaf = e.GetName(); leaf == "interface" {
			name = e.GetKey()["name"]
		}
	}
	return name, leaf
}

// textOf reads an enumeration in any of the encodings that targets use.
func textOf(v *gnmi.TypedValue) string {
	text := v.GetStringVal() + v.GetAsciiVal()
	if quoted := slices.Concat(v.GetJsonVal(), v.GetJsonIetfVal()); len(quoted) > 0 {
		_ = json.Unmarshal(quoted, &text) // what is no string is not "UP"
	}
	return text
}
