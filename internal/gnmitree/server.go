package gnmitree

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const (
	version = "0.10.0"
	// A Get's answer is one message, and clients take 4 MiB unless told otherwise.
	maxGetBytes = 3 << 20
	maxQueries  = 256
	maxElements = 32
	maxEdits    = 10_000
	// maxEditPath counts the prefix, which a request has once and each of its edits again.
	maxEditPath = 4 << 10
)

// Server is a gNMI service. Set its fields before it serves.
type Server struct {
	gnmi.UnimplementedGNMIServer
	Model    *gnmi.ModelData
	Branches []Branch
	// Edit applies all of the edits or none. Its error should be a gRPC status.
	Edit func([]Edit) error
	// Arbitrate, where set, decides whether a Set that claims to be a master's is carried out.
	Arbitrate func(m Master, set func() error) error
	// SlicesEdit lets the role slice through to Edit, which must then confine it.
	SlicesEdit bool
	// Patience is how long a streaming subscriber may read nothing. 0 means 30 s.
	Patience time.Duration

	subscribers atomic.Int32
}

// Edit is one operation of a Set.
type Edit struct {
	Op   gnmi.UpdateResult_Operation
	Path Path
	// Value is nil for a delete.
	Value json.RawMessage
	// User is the common name of the client's certificate or, without one, what it says its name is.
	User string
	// Owner is the role of the master whose Set this is, if any.
	Owner string
}

// Capabilities implements section 3.2.
func (s *Server) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	return &gnmi.CapabilityResponse{
		SupportedModels:    []*gnmi.ModelData{s.Model},
		SupportedEncodings: []gnmi.Encoding{gnmi.Encoding_JSON},
		GNMIVersion:        version,
	}, nil
}

// Get implements section 3.3.
func (s *Server) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if err := checkRequest(req.GetEncoding(), len(req.GetPath())); err != nil {
		return nil, err
	}
	response, size := new(gnmi.GetResponse), 0
	for _, path := range req.GetPath() {
		query, err := fullPath(req.GetPrefix(), path)
		if err != nil {
			return nil, err
		}
		n := newNotification(req.GetPrefix())
		err = s.walk(query, func(at Path, value []byte) error {
			if size += wireSize(at, value); size > maxGetBytes {
				return status.Errorf(codes.ResourceExhausted, "%s is too large for a Get; use Subscribe in ONCE mode", query)
			}
			n.Update = append(n.Update, newUpdate(at, slices.Clone(value)))
			return ctx.Err()
		})
		if err != nil {
			return nil, err
		}
		if len(n.GetUpdate()) == 0 {
			return nil, status.Errorf(codes.NotFound, "nothing is at %s", query) // section 3.3.4
		}
		response.Notification = append(response.Notification, n)
	}
	return response, nil
}

// Set implements section 3.4: deletes, then replaces, then updates, as one transaction.
func (s *Server) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	if err := checkSet(req); err != nil {
		return nil, err
	}
	master, err := masterOf(req)
	if err != nil {
		return nil, err
	}
	user, err := s.writer(ctx, master)
	if err != nil {
		return nil, err
	}
	var deletes []*gnmi.Update
	for _, path := range req.GetDelete() {
		deletes = append(deletes, &gnmi.Update{Path: path})
	}
	var edits []Edit
	response := &gnmi.SetResponse{Prefix: req.GetPrefix()}
	for _, kind := range []struct {
		op      gnmi.UpdateResult_Operation
		updates []*gnmi.Update
	}{{gnmi.UpdateResult_DELETE, deletes}, {gnmi.UpdateResult_REPLACE, req.GetReplace()}, {gnmi.UpdateResult_UPDATE, req.GetUpdate()}} {
		for _, u := range kind.updates {
			path, err := fullPath(req.GetPrefix(), u.GetPath())
			if err != nil {
				return nil, err
			}
			edit := Edit{Op: kind.op, Path: path, User: user, Owner: master.Role}
			if kind.op != gnmi.UpdateResult_DELETE {
				if edit.Value = asJSON(u.GetVal()); !json.Valid(edit.Value) {
					return nil, status.Errorf(codes.InvalidArgument, "the value for %s is not JSON, a number, a string or a boolean", path)
				}
			}
			edits = append(edits, edit)
			response.Response = append(response.Response, &gnmi.UpdateResult{Op: kind.op, Path: u.GetPath()})
		}
	}
	if master.Role != "" && s.Arbitrate != nil {
		err = s.Arbitrate(master, func() error { return s.Edit(edits) })
	} else {
		err = s.Edit(edits)
	}
	if err != nil {
		return nil, err
	}
	response.Timestamp = time.Now().UnixNano()
	return response, nil
}

func checkSet(req *gnmi.SetRequest) error {
	if len(req.GetUnionReplace()) > 0 {
		return status.Error(codes.Unimplemented, "union_replace is not supported")
	}
	paths := slices.Clone(req.GetDelete())
	for _, u := range slices.Concat(req.GetReplace(), req.GetUpdate()) {
		paths = append(paths, u.GetPath())
	}
	if len(paths) > maxEdits {
		return status.Errorf(codes.ResourceExhausted, "a Set may have %d changes; this has %d", maxEdits, len(paths))
	}
	room := maxEditPath - proto.Size(req.GetPrefix())
	if slices.ContainsFunc(paths, func(p *gnmi.Path) bool { return proto.Size(p) > room }) {
		return status.Errorf(codes.InvalidArgument, "a path in a Set may have %d bytes", maxEditPath)
	}
	return nil
}

// asJSON returns nil for a value that has no JSON form, such as NaN.
func asJSON(value *gnmi.TypedValue) (text []byte) {
	switch v := value.GetValue().(type) {
	case *gnmi.TypedValue_JsonVal:
		text = v.JsonVal
	case *gnmi.TypedValue_JsonIetfVal:
		text = v.JsonIetfVal
	case *gnmi.TypedValue_StringVal:
		text, _ = json.Marshal(v.StringVal)
	case *gnmi.TypedValue_IntVal:
		text, _ = json.Marshal(v.IntVal)
	case *gnmi.TypedValue_UintVal:
		text, _ = json.Marshal(v.UintVal)
	case *gnmi.TypedValue_DoubleVal:
		text, _ = json.Marshal(v.DoubleVal)
	case *gnmi.TypedValue_BoolVal:
		text, _ = json.Marshal(v.BoolVal)
	}
	return text
}

func checkRequest(encoding gnmi.Encoding, paths int) error {
	if encoding != gnmi.Encoding_JSON {
		return status.Errorf(codes.Unimplemented, "the encoding %s is not supported; use JSON", encoding)
	}
	if paths == 0 || paths > maxQueries {
		return status.Errorf(codes.InvalidArgument, "a request needs from 1 to %d paths; this has %d", maxQueries, paths)
	}
	return nil
}

func fullPath(prefix, path *gnmi.Path) (Path, error) {
	full := slices.Concat(prefix.GetElem(), path.GetElem())
	if len(full) > maxElements {
		return nil, status.Errorf(codes.InvalidArgument, "a path has at most %d elements", maxElements)
	}
	//nolint:staticcheck // the old form must be refused, not taken for the root
	if len(path.GetElem()) == 0 && len(path.GetElement()) > 0 {
		return nil, status.Error(codes.Unimplemented, "paths must use elem, not the older element")
	}
	return full, nil
}

// newNotification echoes the request's target, as section 2.2.2.1 demands.
func newNotification(prefix *gnmi.Path) *gnmi.Notification {
	n := &gnmi.Notification{Timestamp: time.Now().UnixNano()}
	if prefix.GetTarget() != "" {
		n.Prefix = &gnmi.Path{Target: prefix.GetTarget()}
	}
	return n
}

func newUpdate(at Path, value []byte) *gnmi.Update {
	return &gnmi.Update{Path: &gnmi.Path{Elem: at}, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: value}}}
}

// wireSize is about what an update takes in a message.
func wireSize(at Path, value []byte) int { return len(value) + 32*len(at) }
