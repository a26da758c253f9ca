package reconcile

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

const writeTimeout = 30 * time.Second

// reconcile writes what the agent lacks.
func (l *link) reconcile(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	intent, revision := l.fleet.Intents.Row(l.name)
	if revision == 0 || intent.Address != l.address {
		return nil // this link is about to be stopped, and that is no order to strip the switch
	}
	l.report.Revision = revision
	if !slices.Contains(l.report.Agent.Features, agentapi.Fencing) {
		l.report.Unsure = false
		return errors.New("its agent is too old to be driven by a controller")
	}
	// The claim shuts out the leader before, so only what is read after it can be relied on.
	if !l.claimed || l.report.Unsure {
		if err := l.write(ctx, new(gnmi.SetRequest)); err != nil {
			return err
		}
		l.claimed = true
	}
	list, err := l.requests(intent)
	if err != nil {
		return err
	}
	for _, request := range list {
		if err := l.write(ctx, request); err != nil {
			return err
		}
	}
	return nil
}

// requests changes the policy, and then the RPAs as one, after a switch leaves service and before it comes back.
func (l *link) requests(intent fleetapi.Intent) ([]*gnmi.SetRequest, error) {
	drain, policy, rpas, undrain := new(gnmi.SetRequest), new(gnmi.SetRequest), new(gnmi.SetRequest), new(gnmi.SetRequest)
	for _, d := range state.Differences(intent, l.report.Agent, l.master.Role) {
		at := gnmitree.At(agentapi.RPAsPath).Keyed("name", d.RPA)
		switch d.Op {
		case fleetapi.Drain:
			drain.Replace = append(drain.Replace, gnmitree.Put(gnmitree.At(agentapi.DrainedPath), []byte("true")))
		case fleetapi.Undrain:
			undrain.Delete = []*gnmi.Path{{Elem: gnmitree.At(agentapi.DrainedPath)}}
		case fleetapi.SetState:
			request := undrain
			if intent.State > l.report.Agent.State {
				request = drain
			}
			request.Replace = append(request.Replace, gnmitree.Put(gnmitree.At(agentapi.StatePath), strconv.AppendQuote(nil, d.To)))
		case fleetapi.StagePolicy:
			text, err := l.fleet.PolicyText(d.To)
			if err != nil {
				return nil, err
			}
			value, _ := json.Marshal(text) // any string can be
			policy.Replace = []*gnmi.Update{gnmitree.Put(gnmitree.At(agentapi.StagedPath), value)}
		case fleetapi.UnstagePolicy:
			policy.Delete = []*gnmi.Path{{Elem: gnmitree.At(agentapi.StagedPath)}}
		case fleetapi.AddRPA, fleetapi.ReplaceRPA:
			rpas.Replace = append(rpas.Replace, gnmitree.Put(at.Child(agentapi.DocumentMember), intent.RPAs[d.RPA]))
		case fleetapi.RemoveRPA:
			rpas.Delete = append(rpas.Delete, &gnmi.Path{Elem: at})
		case fleetapi.Blocked:
		}
	}
	return slices.DeleteFunc([]*gnmi.SetRequest{drain, policy, rpas, undrain}, isEmpty), nil
}

func isEmpty(r *gnmi.SetRequest) bool { return len(r.GetReplace())+len(r.GetDelete()) == 0 }

// write reads the outcome back, since the stream may take half a second to bring it.
func (l *link) write(ctx context.Context, request *gnmi.SetRequest) error {
	request.Extension = l.master.Extension()
	began := time.Now()
	_, err := l.client.Set(ctx, request)
	switch status.Code(err) {
	case codes.OK:
	case codes.InvalidArgument, codes.FailedPrecondition, codes.PermissionDenied, codes.NotFound, codes.ResourceExhausted:
		return err // a refusal changes nothing
	default:
		l.report.Unsure = l.report.Unsure || !isEmpty(request)
		return err
	}
	if !isEmpty(request) {
		l.OnWrite(time.Since(began))
		l.report.Unsure = true
	}
	answer, err := l.client.Get(ctx, &gnmi.GetRequest{Path: []*gnmi.Path{{Elem: gnmitree.At(agentapi.OverviewPath)}}}, grpc.MaxCallRecvMsgSize(maxAnswerBytes))
	if err != nil {
		return err
	}
	o, said := new(agentapi.Overview), answer.GetNotification()
	if len(said) != 1 || len(said[0].GetUpdate()) != 1 || json.Unmarshal(said[0].GetUpdate()[0].GetVal().GetJsonVal(), o) != nil {
		return errors.New("it does not answer as an agent")
	}
	l.report.Unsure = false
	return l.see(o)
}
