package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

const (
	bmv2Program = "simple_switch_grpc"
	bareBatch   = 1000
)

// onBMv2 runs a trial against a switch that has just started.
func onBMv2(ctx context.Context, peers int, trial func(*rig) (time.Duration, error)) (time.Duration, error) {
	r, err := newRig(peers)
	if err != nil {
		return 0, err
	}
	defer r.close()
	if err := startBMv2(ctx, r); err != nil {
		return 0, err
	}
	return trial(r)
}

func startBMv2(ctx context.Context, r *rig) error {
	return r.startTarget(ctx, bmv2Program, "--no-p4", "--device-id", "1", "--", "--grpc-server-addr", targetAddress, "--cpu-port", "510")
}

// throughAgent times a feed from its first UPDATE until another peer has heard
// of every prefix, which the agent tells it only once bmv2 has acknowledged the route.
func (h headgate) throughAgent(ctx context.Context, f feed) (time.Duration, error) {
	f.listeners = 1
	return onBMv2(ctx, f.peers+1, func(r *rig) (time.Duration, error) {
		if _, err := h.startAgent(ctx, r, f, forwarding); err != nil {
			return 0, err
		}
		left, done := f.prefixes, make(chan time.Time, 1)
		listener, err := r.connect(ctx, f.peers, func(u *bgp.Update) {
			for _, a := range u.Announced {
				left -= len(a.NLRI)
				if left == 0 {
					done <- time.Now()
				}
			}
		})
		if err != nil {
			return 0, err
		}
		send, err := r.prepare(ctx, f)
		if err = errors.Join(err, listener.EndOfRIB()); err != nil {
			return 0, err
		}
		began := time.Now()
		if err := send(); err != nil {
			return 0, err
		}
		select {
		case ended := <-done:
			return ended.Sub(began), nil
		case <-time.After(patience):
			return 0, errors.New("the routes have not all been advertised")
		}
	})
}

// bareWrites times the same routes in the same order, from requests that are ready to send.
func bareWrites(ctx context.Context, f feed) (time.Duration, error) {
	catalog, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		return 0, err
	}
	var updates []*p4rt.Update
	for _, u := range f.updates(f.table(), 0) {
		for _, n := range u.nlri {
			updates = append(updates, insertRoute(catalog, n))
		}
	}
	var requests []*p4rt.WriteRequest
	for batch := range slices.Chunk(updates, bareBatch) {
		// As unknown fields the bytes are only copied, so encoding stays out of the time.
		encoded, err := proto.Marshal(&p4rt.WriteRequest{DeviceId: 1, ElectionId: electionID, Updates: batch})
		if err != nil {
			return 0, err
		}
		request := new(p4rt.WriteRequest)
		request.ProtoReflect().SetUnknown(encoded)
		requests = append(requests, request)
	}
	return onBMv2(ctx, 0, func(r *rig) (time.Duration, error) {
		conn, err := r.dialTarget()
		if err != nil {
			return 0, err
		}
		defer conn.Close()
		client := p4rt.NewP4RuntimeClient(conn)
		if err := takeOver(ctx, client, catalog.Info); err != nil {
			return 0, fmt.Errorf("setting bmv2 up: %w", err)
		}
		began := time.Now()
		for _, request := range requests {
			if _, err := client.Write(ctx, request); err != nil {
				return 0, err
			}
		}
		return time.Since(began), nil
	})
}

var electionID = &p4rt.Uint128{Low: 1}

func takeOver(ctx context.Context, client p4rt.P4RuntimeClient, info *p4rt.P4Info) error {
	stream, err := client.StreamChannel(ctx)
	if err != nil {
		return err
	}
	bid := &p4rt.MasterArbitrationUpdate{DeviceId: 1, ElectionId: electionID}
	if err := stream.Send(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Arbitration{Arbitration: bid}}); err != nil {
		return err
	}
	if _, err := stream.Recv(); err != nil {
		return err
	}
	_, err = client.SetForwardingPipelineConfig(ctx, &p4rt.SetForwardingPipelineConfigRequest{
		DeviceId: 1, ElectionId: electionID, Action: p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4rt.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: p4src.DeviceConfig()},
	})
	return err
}

func insertRoute(c *p4rt.Catalog, n attr.NLRI) *p4rt.Update {
	table, action := c.Tables["ipv4_routes"], c.Actions["to_class"]
	lpm := &p4rt.FieldMatch_LPM{Value: n.Prefix.Addr().AsSlice(), PrefixLen: int32(n.Prefix.Bits())}
	call := &p4rt.Action{ActionId: action.GetPreamble().GetId(), Params: []*p4rt.Action_Param{{ParamId: action.Param("class_id").GetId(), Value: p4rt.Bytes(1)}}}
	return &p4rt.Update{Type: p4rt.Update_INSERT, Entity: &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{
		TableId: table.GetPreamble().GetId(),
		Match:   []*p4rt.FieldMatch{{FieldId: table.Field("dst").GetId(), FieldMatchType: &p4rt.FieldMatch_Lpm{Lpm: lpm}}},
		Action:  &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: call}},
	}}}}
}
