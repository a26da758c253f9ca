package p4rt

import (
	"testing"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// FuzzUnpackErrors wants an outcome for each update or for none, and the same ones from packing them again.
func FuzzUnpackErrors(f *testing.F) {
	seed, _ := proto.Marshal(status.Convert(PackErrors([]error{nil, status.Error(codes.NotFound, "no")})).Proto())
	f.Add(seed, uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, n uint8) {
		answer := new(spb.Status)
		if proto.Unmarshal(data, answer) != nil {
			return
		}
		outcomes, ok := UnpackErrors(status.ErrorProto(answer), int(n))
		if !ok {
			return
		}
		again, ok := UnpackErrors(PackErrors(outcomes), int(n))
		if !ok || len(outcomes) != int(n) {
			t.Fatalf("%d outcomes for %d updates", len(outcomes), n)
		}
		for i := range outcomes {
			if status.Code(again[i]) != status.Code(outcomes[i]) {
				t.Errorf("%v comes back as %v", outcomes[i], again[i])
			}
		}
	})
}
