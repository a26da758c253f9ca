package p4rt

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
)

const entitiesField = 1 // of ReadResponse

// Decoding turns a visitor of entities into one of their bytes.
func Decoding(visit func(*Entity)) func([]byte) error {
	return func(encoded []byte) error {
		e := new(Entity)
		if err := proto.Unmarshal(encoded, e); err != nil {
			return fmt.Errorf("an entity in the answer: %w", err)
		}
		visit(e)
		return nil
	}
}

// ReceiveEncoded takes one message of a Read, and visits its entities undecoded. bmv2
// answers in one message, and a full table decoded at once takes ten times its size.
func ReceiveEncoded(stream P4Runtime_ReadClient, visit func([]byte) error) error {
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
			if err := visit(value); err != nil {
				return err
			}
		}
		rest = rest[size:]
	}
	return nil
}
