package target

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/p4rt"
)

// InUse says whether any table of a switch has an entry. It only reads: a data
// plane would depose the switch's controller and rewrite its ports before it could tell.
func InUse(ctx context.Context, cfg dataplane.Config) (bool, error) {
	creds := insecure.NewCredentials()
	if cfg.TLS != nil {
		creds = credentials.NewTLS(cfg.TLS)
	}
	conn, err := grpc.NewClient(cfg.Address, grpc.WithTransportCredentials(creds), grpc.WithNoProxy(), grpc.WithDisableServiceConfig(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32), grpc.WaitForReady(true)))
	if err != nil {
		return false, err
	}
	defer conn.Close()
	inUse, err := hasEntries(ctx, p4rt.NewP4RuntimeClient(conn), cfg.DeviceID)
	if err != nil {
		return false, fmt.Errorf("the target %s could not be read: %s", cfg.Address, status.Convert(err).Message())
	}
	return inUse, nil
}

func hasEntries(ctx context.Context, client p4rt.P4RuntimeClient, device uint64) (bool, error) {
	pipeline, err := client.GetForwardingPipelineConfig(ctx, &p4rt.GetForwardingPipelineConfigRequest{
		DeviceId: device, ResponseType: p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	if status.Code(err) == codes.FailedPrecondition {
		return false, nil
	} else if err != nil || len(pipeline.GetConfig().GetP4Info().GetTables()) == 0 {
		return false, err
	}
	everything := &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}}
	stream, err := client.Read(ctx, &p4rt.ReadRequest{DeviceId: device, Entities: []*p4rt.Entity{everything}})
	for err == nil {
		var reply *p4rt.ReadResponse
		if reply, err = stream.Recv(); len(reply.GetEntities()) > 0 {
			return true, nil
		}
	}
	if errors.Is(err, io.EOF) {
		return false, nil
	}
	return false, err
}
