package agentapi

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/gnmitree"
)

const dialTimeout = 10 * time.Second

// Client is a connection to an agent.
type Client struct {
	gnmi.GNMIClient
	// System is what the agent said of itself on connecting.
	System System
	conn   *grpc.ClientConn
}

// Dial connects, in the clear where config is nil, and makes sure that an agent answers.
func Dial(ctx context.Context, address string, config *tls.Config) (*Client, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	// gRPC buries the cause of a failed dial in its own words.
	probe, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("no agent answers at %s (%w); start one with \"headgate agent\", or give its address with --api", address, err)
	}
	probe.Close()

	conn, err := gnmitree.Connect(address, config)
	if err != nil {
		return nil, err
	}
	c := &Client{GNMIClient: gnmi.NewGNMIClient(conn), conn: conn}
	if c.System, err = gnmitree.One[System](ctx, c, gnmitree.At(SystemPath)); err != nil {
		conn.Close()
		hint := "is that an agent's API port?"
		if status.Code(err) == codes.Unavailable {
			hint = "is that an agent's API port, and do the --tls flags match its api.tls?"
		}
		return nil, fmt.Errorf("%s does not answer as an agent (%q); %s", address, status.Convert(err).Message(), hint)
	}
	return c, nil
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }
