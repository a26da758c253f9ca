package p4rt

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
)

const entitiesField = 1 // of ReadResponse

// ReceiveEach takes one message of a Read, and decodes its entities one at a time. bmv2
// answers in one message, and a full table decoded at once takes ten times its size.
func ReceiveEach(stream P4Runtime_ReadClient, visit func(*Entity)) error {
	var undecoded emptypb.Empty
	if err := stream.RecvMsg(&undecoded); err != nil {
		return err
	}
	// The fields are whole, or the message would have been refused.
	for rest := undecoded.ProtoReflect().GetUnknown(); len(rest) > 0; {
		number, kind, size := protowire.ConsumeField(rest)
		if number == entitiesField && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(rest)
			value, _ := protowire.ConsumeBytes(rest[tag:])
			e := new(Entity)
			if err := proto.Unmarshal(value, e); err != nil {
				return fmt.Errorf("an entity in the answer: %w", err)
			}
			visit(e)
		}
		rest = rest[size:]
	}
	return nil
}
