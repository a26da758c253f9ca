package softswitch

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/headgate/headgate/dataplane/fib"
)

// chassis is the part of Stratum's gNMI service that tells of links. Port N has the name N/0.
type chassis struct {
	gnmi.UnimplementedGNMIServer
	*Switch
}

// followed is one subscription, and what it was last told.
type followed struct {
	path   *gnmi.Path
	port   fib.Port
	status string
}

// Subscribe answers a path that it does not know as Stratum does: with an error
// inside the stream, which stays open for the other paths.
func (c chassis) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	request, err := stream.Recv()
	if err != nil {
		return err
	}
	var links []followed
	for _, s := range request.GetSubscribe().GetSubscription() {
		if port, ok := c.portAt(s.GetPath()); ok {
			links = append(links, followed{path: s.GetPath(), port: port})
			continue
		}
		refusal := &gnmi.Error{Code: uint32(codes.Canceled), Message: fmt.Sprintf("the path %v is not supported", s.GetPath())} //nolint:staticcheck // Stratum sends it
		if err := stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Error{Error: refusal}}); err != nil {
			return err
		}
	}
	for first := true; ; first = false {
		now := c.ports.Load()
		if err := tell(stream, links, now); err != nil {
			return err
		}
		if first && len(links) > 0 {
			if err := stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}); err != nil {
				return err
			}
		}
		select {
		case <-stream.Context().Done():
			return nil
		case <-now.outdated:
		}
	}
}

func (c chassis) portAt(path *gnmi.Path) (fib.Port, bool) {
	e := path.GetElem()
	if len(e) != 4 || e[0].GetName() != "interfaces" || e[1].GetName() != "interface" || e[2].GetName() != "state" || e[3].GetName() != "oper-status" {
		return 0, false
	}
	number, ok := strings.CutSuffix(e[1].GetKey()["name"], "/0")
	port, err := strconv.ParseUint(number, 10, 32)
	return fib.Port(port), ok && err == nil && c.isFrontPort(fib.Port(port))
}

func tell(stream gnmi.GNMI_SubscribeServer, links []followed, now *ports) error {
	for i, link := range links {
		status := "UP"
		if now.down[link.port] {
			status = "DOWN"
		}
		if status == link.status {
			continue
		}
		links[i].status = status
		news := &gnmi.Notification{Update: []*gnmi.Update{{Path: link.path, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: status}}}}}
		if err := stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: news}}); err != nil {
			return err
		}
	}
	return nil
}
