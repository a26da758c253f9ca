package attr

import (
	"fmt"
	"slices"
	"strings"
)

// Role is what a speaker is to its peer (RFC 9234). Its value on the wire is one less.
type Role uint8

// The roles.
const (
	NoRole Role = iota
	Provider
	RouteServer
	RouteServerClient
	Customer
	Lateral
)

var roleNames = []string{"none", "provider", "rs-server", "rs-client", "customer", "peer"}

func (r Role) String() string {
	if int(r) < len(roleNames) {
		return roleNames[r]
	}
	return fmt.Sprint("role ", r-1)
}

// UnmarshalText reads a role by its name.
func (r *Role) UnmarshalText(text []byte) error {
	i := slices.Index(roleNames, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(roleNames, ", "))
	}
	*r = Role(i)
	return nil
}

// Counterpart is the role that the other side must have (section 4.2).
func (r Role) Counterpart() Role {
	return [...]Role{Provider: Customer, Customer: Provider, RouteServer: RouteServerClient, RouteServerClient: RouteServer, Lateral: Lateral}[r]
}

// Above says that the other side is a customer or a client.
func (r Role) Above() bool { return r == Provider || r == RouteServer }

// Below says that the other side is a provider or a route server.
func (r Role) Below() bool { return r == Customer || r == RouteServerClient }
