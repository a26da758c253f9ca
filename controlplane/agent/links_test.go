package agent_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// chassis is a target's gNMI server. It sends what it is given to the first
// interface that is subscribed to, and hangs up on nil.
type chassis struct {
	gnmi.UnimplementedGNMIServer
	status chan *gnmi.TypedValue
}

func (c *chassis) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	request, err := stream.Recv()
	if err != nil {
		return err
	}
	path := request.GetSubscribe().GetSubscription()[0].GetPath().GetElem()
	if got := gnmitree.Path(path).String(); got != "/interfaces/interface[name=1/2]/state/oper-status" {
		return fmt.Errorf("there is no %s", got)
	}
	for {
		select {
		case <-stream.Context().Done():
			return nil
		case value := <-c.status:
			news := &gnmi.Notification{Prefix: &gnmi.Path{Elem: path[:2]}, Update: []*gnmi.Update{{Path: &gnmi.Path{Elem: path[2:]}, Val: value}}}
			if value == nil || stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: news}}) != nil {
				return nil //nolint:nilerr // the stream has ended either way
			}
		}
	}
}

// followChassis has port 2 follow a chassis.
func (r *rig) followChassis() *chassis {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	target, server := &chassis{status: make(chan *gnmi.TypedValue, 4)}, grpc.NewServer()
	gnmi.RegisterGNMIServer(server, target)
	go server.Serve(listener) //nolint:errcheck // it ends with the test
	r.Cleanup(server.Stop)
	r.edit("target: {", fmt.Sprintf("target: {link-state: gnmi, gnmi-address: %q, ", listener.Addr()))
	r.edit("addresses: [10.0.2.1/24]", "link: 1/2, addresses: [10.0.2.1/24, 127.0.1.3/31]")
	return target
}

func TestAPortFollowsTheTargetsGNMI(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	target := r.followChassis()
	r.start()
	r.connect(1).announce(0, prefixes(0, 5)).end()
	second := r.connect(2).announce(0, prefixes(0, 5)).end()
	r.settle(10)
	stop := r.flow(5)

	target.status <- &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: "LOWER_LAYER_DOWN"}}
	r.settle(5) // no path is kept as stale
	<-second.Done()
	r.await("the port to be left", func() bool { return r.ports(0) == "[1]" && strings.Contains(r.show(console.Console.ShowPorts), "down") })
	r.contains(r.show(console.Console.ShowPeers), "its port is down")
	r.contains(r.show(console.Console.ShowNeighbors), "10.0.2.2 2 02:00:00:00:02:02 static not used")

	target.status <- nil
	target.status <- &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(`"UP"`)}}
	r.await("the port to come up", func() bool { return !strings.Contains(r.show(console.Console.ShowPorts), "down") })
	r.connect(2).announce(0, prefixes(0, 5))
	r.await("the port to be used", func() bool { return r.ports(0) == "[1 2]" })
	stop()
}

// FRR 16235
func TestNextHopsBehindAnotherRouteKeepTheirWeightsInTheSwitch(t *testing.T) {
	r := newRig(t, 4, softswitch.Config{}).start()
	for n, gbps := range map[int]attr.Bandwidth{1: 100, 2: 300} {
		set := attr.Set{NextHop: prefix(n).Addr().Next(), Path: attr.Sequence(65000)}
		set.SetBandwidth(gbps * attr.Gbps)
		r.check(r.connect(n+2).Announce(&set, prefixes(0, 1)...))
		r.connect(n).announce(0, prefixes(n, n+1))
	}
	r.settle(4)
	r.await("weights of 1 and 3", func() bool {
		groups, err := gnmitree.All[agentapi.Group](t.Context(), r.api, gnmitree.At(agentapi.GroupsPath))
		r.check(err)
		return len(groups) == 1 && len(groups[0].Members) == 2 && groups[0].Members[0].Weight == 1 && groups[0].Members[1].Weight == 3
	})
	if got := r.ports(0); got != "[1 2]" {
		t.Errorf("packets leave by %s", got)
	}
}
