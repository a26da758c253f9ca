package p4rt

import (
	"slices"
	"strings"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
)

const errorTypeURL = "type.googleapis.com/p4.v1.Error"

// PackErrors turns the outcome of each update of a batch, nil or a gRPC status
// error, into the outcome of the Write (section 12.3). It is nil if all are.
func PackErrors(outcomes []error) error {
	if !slices.ContainsFunc(outcomes, func(err error) bool { return err != nil }) {
		return nil
	}
	details := make([]*anypb.Any, len(outcomes))
	for i, outcome := range outcomes {
		s := status.Convert(outcome)
		value, err := proto.Marshal(&Error{CanonicalCode: int32(s.Code()), Message: strings.ToValidUTF8(s.Message(), "?")})
		if err != nil {
			return status.Errorf(codes.Internal, "encoding the outcome of update %d: %v", i, err)
		}
		details[i] = &anypb.Any{TypeUrl: errorTypeURL, Value: value}
	}
	return status.ErrorProto(&spb.Status{Code: int32(codes.Unknown), Message: "one or more updates failed", Details: details})
}

// UnpackErrors turns the outcome of a Write of n updates into the outcome of
// each: nil or a gRPC status error. It reports false where err says nothing of
// single updates, so that the Write failed as a whole or its fate is unknown.
func UnpackErrors(err error, n int) ([]error, bool) {
	outcomes := make([]error, n)
	if err == nil {
		return outcomes, true
	}
	s := status.Convert(err).Proto()
	if codes.Code(s.GetCode()) != codes.Unknown || len(s.GetDetails()) != n {
		return nil, false
	}
	for i, detail := range s.GetDetails() {
		var e Error
		if detail.GetTypeUrl() != errorTypeURL || proto.Unmarshal(detail.GetValue(), &e) != nil {
			return nil, false
		}
		outcomes[i] = status.Error(codes.Code(e.GetCanonicalCode()), e.GetMessage())
	}
	return outcomes, true
}
