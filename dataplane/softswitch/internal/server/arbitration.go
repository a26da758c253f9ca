package server

import (
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/p4rt"
)

// A role outlives its clients, since its highest election id must.
const maxRoles, maxRoleBytes = 64, 256

// roles elects a primary client for each role (section 5.3).
type roles struct {
	mu     sync.Mutex
	byName map[string]*role
}

type role struct {
	name    string
	highest *p4rt.Uint128 // the highest election id ever seen
	primary *client       // the one that holds it, if it is still here
	clients map[*client]*p4rt.Uint128
}

func equal(a, b *p4rt.Uint128) bool {
	return a != nil && b != nil && a.GetHigh() == b.GetHigh() && a.GetLow() == b.GetLow()
}

func below(a, b *p4rt.Uint128) bool {
	return a.GetHigh() < b.GetHigh() || (a.GetHigh() == b.GetHigh() && a.GetLow() < b.GetLow())
}

func (rs *roles) arbitrate(c *client, update *p4rt.MasterArbitrationUpdate) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	name, id := update.GetRole().GetName(), update.GetElectionId()
	if c.left {
		return status.Error(codes.Canceled, "the stream has ended")
	}
	if c.role != nil && c.role.name != name {
		return status.Error(codes.FailedPrecondition, "a stream cannot change its role")
	}
	if len(update.GetRole().ProtoReflect().GetUnknown()) > 0 {
		return status.Error(codes.InvalidArgument, "a role's config, and numbered roles, are not supported")
	}
	r := rs.byName[name]
	if r == nil {
		if name != "" && len(rs.byName) >= maxRoles || len(name) > maxRoleBytes {
			return status.Errorf(codes.ResourceExhausted, "the switch keeps %d roles, with names of up to %d bytes", maxRoles, maxRoleBytes)
		}
		r = &role{name: name, clients: map[*client]*p4rt.Uint128{}}
		if rs.byName == nil {
			rs.byName = map[string]*role{}
		}
		rs.byName[name] = r
	}
	for other, taken := range r.clients {
		if other != c && equal(id, taken) {
			return status.Error(codes.InvalidArgument, "another client has this election id")
		}
	}
	c.role, r.clients[c] = r, id

	switch {
	case id != nil && !below(id, r.highest):
		r.highest, r.primary = id, c
		r.tellAll()
	case r.primary == c:
		r.primary = nil
		r.tellAll()
	default:
		r.tell(c)
	}
	return nil
}

// leave promotes nobody: a backup must ask with an id as high as the highest.
func (rs *roles) leave(c *client) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	c.left = true
	if r := c.role; r != nil {
		if delete(r.clients, c); r.primary == c {
			r.primary = nil
			r.tellAll()
		}
	}
}

func (r *role) tellAll() {
	for c := range r.clients {
		r.tell(c)
	}
}

// tell follows section 5.4.
func (r *role) tell(c *client) {
	outcome := &p4rt.Status{Code: int32(codes.AlreadyExists), Message: "another client is primary"}
	switch r.primary {
	case c:
		outcome = &p4rt.Status{Code: int32(codes.OK), Message: "this client is primary"}
	case nil:
		outcome = &p4rt.Status{Code: int32(codes.NotFound), Message: "no client is primary"}
	}
	update := &p4rt.MasterArbitrationUpdate{DeviceId: c.deviceID, ElectionId: r.highest, Status: outcome}
	if r.name != "" {
		update.Role = &p4rt.Role{Name: r.name}
	}
	c.notify(update)
}

func (rs *roles) checkPrimary(name string, id *p4rt.Uint128) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byName[name]
	switch {
	case r == nil && name != "":
		return status.Errorf(codes.NotFound, "no client has the role %q", name)
	case r == nil || r.primary == nil || !equal(id, r.highest):
		return errNotPrimary
	}
	return nil
}

var errNotPrimary = status.Error(codes.PermissionDenied, "this client is not primary")

func (rs *roles) isPrimary(c *client) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return c.role != nil && c.role.primary == c
}

func (rs *roles) toPrimaries(message *p4rt.StreamMessageResponse) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.byName {
		if r.primary != nil {
			r.primary.offer(message)
		}
	}
}
