package gnmitree

import (
	"context"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/access"
)

// UserKey is the metadata by which a client says who it is (section 3.1).
const UserKey = "username"

const maxRoleBytes = 64

// Master is a claim under gNMI's master arbitration extension. Within a role, the highest epoch writes.
type Master struct {
	Role  string
	Epoch uint64
}

// Extension is the claim as a Set carries it.
func (m Master) Extension() []*gnmi_ext.Extension {
	return []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: &gnmi_ext.MasterArbitration{
		Role: &gnmi_ext.Role{Id: m.Role}, ElectionId: &gnmi_ext.Uint128{Low: m.Epoch},
	}}}}
}

// masterOf returns the zero Master for a request with no claim.
func masterOf(req *gnmi.SetRequest) (m Master, err error) {
	for _, extension := range req.GetExtension() {
		claim := extension.GetMasterArbitration()
		if claim == nil {
			continue
		}
		if m = (Master{claim.GetRole().GetId(), claim.GetElectionId().GetLow()}); m.Role == "" {
			m.Role = "default"
		}
		if claim.GetElectionId().GetHigh() != 0 || len(m.Role) > maxRoleBytes {
			return m, status.Errorf(codes.InvalidArgument, "an election id has at most 64 bits here, and a role %d bytes", maxRoleBytes)
		}
	}
	return m, nil
}

// writer returns who makes a Set, unless a certificate says that they may not. A
// client with none is on loopback, or on a server that was told to trust everyone.
func (s *Server) writer(ctx context.Context, master Master) (string, error) {
	id, certified := access.Caller(ctx)
	switch {
	case !certified:
		return strings.Join(metadata.ValueFromIncomingContext(ctx, UserKey), ","), nil
	case id.Is(access.Operator, access.Controller), id.Is(access.Slice) && s.SlicesEdit && master == Master{}:
		return string(id), nil
	}
	return "", status.Errorf(codes.PermissionDenied, "the certificate %q has the role %s, and this takes an operator", id, id.Role())
}
