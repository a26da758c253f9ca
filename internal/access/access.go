// Package access says who a client is and what it may do, by the common name of
// its certificate, keeps APIs that cannot tell on loopback, and bounds what
// any client can take of a server.
package access

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
)

// Role is the part of a common name before its colon.
type Role string

// The roles. All may read.
const (
	Reader     Role = "reader"
	Operator   Role = "operator"   // may change anything
	Controller Role = "controller" // an operator that also serves, and alone may use the store
	Agent      Role = "agent"      // serves, and may program a switch
	Switch     Role = "switch"     // serves P4Runtime
	Slice      Role = "slice"      // may set the program and heartbeat of the slice that it names
)

// Roles lists them all.
var Roles = []Role{Reader, Operator, Controller, Agent, Switch, Slice}

// Identity is a common name: ROLE:NAME.
type Identity string

// Role returns [Reader] for a name that states no known role.
func (id Identity) Role() Role {
	if role, name, _ := strings.Cut(string(id), ":"); name != "" && slices.Contains(Roles, Role(role)) {
		return Role(role)
	}
	return Reader
}

// Is reports whether the identity has one of the roles.
func (id Identity) Is(roles ...Role) bool { return slices.Contains(roles, id.Role()) }

// Of returns the identity at the other end, if it has shown a certificate that we trust.
func Of(state tls.ConnectionState) (id Identity, certified bool) {
	if len(state.VerifiedChains) == 0 {
		return "", false
	}
	return Identity(state.VerifiedChains[0][0].Subject.CommonName), true
}

// Caller is [Of] for a gRPC handler.
func Caller(ctx context.Context) (id Identity, certified bool) {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			return Of(info.State)
		}
	}
	return "", false
}

// Mutual reports whether a server with these settings knows who its clients are.
func Mutual(server *tls.Config) bool {
	return server != nil && server.ClientAuth == tls.RequireAndVerifyClientCert
}

// Only returns settings that turn every other role away in the handshake. Without mutual TLS they are as before.
func Only(server *tls.Config, roles ...Role) *tls.Config {
	if !Mutual(server) {
		return server
	}
	only := server.Clone()
	only.VerifyConnection = func(state tls.ConnectionState) error {
		if id, _ := Of(state); !id.Is(roles...) {
			return fmt.Errorf("%q has none of the roles %v", id, roles)
		}
		return nil
	}
	return only
}

// ErrExposed is in the error of [CheckListen].
var ErrExposed = errors.New("anyone who can reach it could use it")

// CheckListen refuses an address beyond loopback, unless the server has mutual TLS or insecure is set.
func CheckListen(address string, server *tls.Config, insecure bool) error {
	if insecure || Mutual(server) || Loopback(address) {
		return nil
	}
	return fmt.Errorf("%s is beyond loopback, and %w; set up mutual TLS (a ca, cert and key), or pass --insecure", address, ErrExposed)
}

// Loopback reports whether a host, with or without a port, can only mean this machine.
func Loopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
	}
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}
