package hostif

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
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
// returns when ctx or the subscription ends, or the target does not know a name.
// With nil for security, it connects in the clear.
func WatchGNMI(ctx context.Context, address string, security *tls.Config, names []string, report func(name string, up bool)) error {
	watching, stop := context.WithCancel(ctx)
	defer stop()
	var refusal error
	err := FollowGNMI(watching, address, security, names, report, func(err error) {
		if err != nil {
			refusal = err
			stop()
		}
	})
	return cmp.Or(refusal, err)
}

// FollowGNMI is [WatchGNMI], but goes on with the interfaces that the target knows.
// verdict gets an error for those that it does not, or nil once it has told of all.
func FollowGNMI(ctx context.Context, address string, security *tls.Config, names []string, report func(name string, up bool), verdict func(error)) error {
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
	unheard := slices.Clone(names)
	heard := func(name string, up bool) {
		report(name, up)
		if at := slices.Index(unheard, name); at >= 0 {
			unheard = slices.Delete(unheard, at, at+1)
			if len(unheard) == 0 {
				verdict(nil)
			}
		}
	}
	for refused := false; ; {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		// Stratum still uses this field, which gNMI has deprecated, and goes on with the other paths.
		if refusal := response.GetError(); refusal != nil { //nolint:staticcheck // see above
			refused = true
			verdict(fmt.Errorf("the target answers: %s; %s", refusal.GetMessage(), nameAdvice))
		}
		if response.GetSyncResponse() && len(unheard) > 0 && !refused {
			verdict(fmt.Errorf("the target says nothing of %s; %s", strings.Join(unheard, ", "), nameAdvice))
		}
		eachStatus(response.GetUpdate(), names, heard)
	}
}

const nameAdvice = "a link must be named as the target does, which on Stratum is as in its chassis config, such as 1/0"

func eachStatus(news *gnmi.Notification, names []string, report func(name string, up bool)) {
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
