package fleetapi

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/wait"
)

const (
	dialTimeout = 5 * time.Second
	// followPatience is how long Follow looks for another controller.
	followPatience = time.Minute
	followInterval = 50 * time.Millisecond
)

// Client is a connection to one of some controllers. Any will do, leader or not.
type Client struct {
	gnmi.GNMIClient
	addresses []string
	security  *tls.Config
	conn      *grpc.ClientConn
}

// Dial connects to the first controller that answers, in the clear where security is nil.
func Dial(ctx context.Context, addresses []string, security *tls.Config) (*Client, error) {
	c := &Client{addresses: addresses, security: security}
	return c, c.redial(ctx)
}

func (c *Client) redial(ctx context.Context) error {
	var causes []string
	for _, address := range c.addresses {
		conn, err := gnmitree.Connect(address, c.security)
		if err != nil {
			return err
		}
		attempt, cancel := context.WithTimeout(ctx, dialTimeout)
		_, err = gnmitree.All[Controller](attempt, gnmi.NewGNMIClient(conn), gnmitree.At(ControllersPath))
		cancel()
		if err == nil {
			c.Close()
			c.GNMIClient, c.conn = gnmi.NewGNMIClient(conn), conn
			return nil
		}
		conn.Close()
		causes = append(causes, fmt.Sprintf("%s (%s)", address, texttable.Plain(status.Convert(err).Message())))
	}
	return fmt.Errorf("no controller answers at %s; start one with \"headgate controller\", or check --controller and the --tls flags", strings.Join(causes, " or "))
}

// Close ends the connection.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
	}
}

// IntentPath is where a switch's intent is, or with members a part of that.
func IntentPath(device string, members ...string) gnmitree.Path {
	at := gnmitree.At(DevicesPath).Keyed("name", device).Child("intended")
	for _, member := range members {
		at = at.Child(member)
	}
	return at
}

// RolloutPath is where a rollout is.
func RolloutPath(id string) gnmitree.Path { return gnmitree.At(RolloutsPath).Keyed("id", id) }

// Placement is the part of an [Intent] that says what a switch is.
type Placement struct {
	Name    string `json:"-"`
	Address string `json:"address"`
	Role    string `json:"role"`
	Tier    uint8  `json:"tier"`
}

const maxNameBytes = 253

// Check refuses what could not be dialled, or would be unsafe to print.
func (p Placement) Check() error {
	plain := func(text string) bool { return len(text) <= maxNameBytes && text == texttable.Plain(text) }
	host, port, err := net.SplitHostPort(p.Address)
	_, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case p.Name == "" || p.Name == "*" || !plain(p.Name) || !plain(p.Role):
		return fmt.Errorf("%.80q: a switch needs a name, and that and its role have up to %d bytes and no control character", p.Name, maxNameBytes)
	case err != nil || portErr != nil || host == "" || strings.ContainsAny(host, "@/ ") || !plain(host):
		return fmt.Errorf("%s: the address must be a host and port, such as 192.0.2.1:9339", p.Name)
	}
	return nil
}

// AwaitDrained returns once a switch's agent is drained or not, as its intent says.
func (c *Client) AwaitDrained(ctx context.Context, name string, drained bool, deadline time.Time) error {
	d, err := c.await(ctx, name, deadline, Drain, Undrain)
	if err == nil && d.Drained != drained {
		return fmt.Errorf("%s is still drained, by its own file or by someone else", name)
	}
	return err
}

// AwaitState is [Client.AwaitDrained] for a state.
func (c *Client) AwaitState(ctx context.Context, name string, state filter.State, deadline time.Time) error {
	d, err := c.await(ctx, name, deadline, SetState)
	if err == nil && d.State != state {
		return fmt.Errorf("%s is still %s, by its own file or by someone else", name, d.State)
	}
	return err
}

// AwaitRPAs returns once a switch has those of its intent.
func (c *Client) AwaitRPAs(ctx context.Context, name string, deadline time.Time) error {
	_, err := c.await(ctx, name, deadline, AddRPA, ReplaceRPA, RemoveRPA, Blocked)
	return err
}

// await returns the agent's overview once it lacks none of some things.
func (c *Client) await(ctx context.Context, name string, deadline time.Time, ops ...Op) (*agentapi.Overview, error) {
	for {
		d, err := gnmitree.One[Device](ctx, c, gnmitree.At(DevicesPath).Keyed("name", name))
		if err != nil {
			return nil, err
		}
		seen := d.Current.State == InStep || d.Current.State == OutOfStep
		switch {
		case seen && !slices.ContainsFunc(d.Current.Differences, func(d Difference) bool { return slices.Contains(ops, d.Op) }):
			return d.Current.Agent, nil
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%s does not have it yet, and is %s", name, d.Current.State)
		}
		time.Sleep(followInterval)
	}
}

// Add puts switches in the fleet, or moves them. The rest of their intent stays.
func (c *Client) Add(ctx context.Context, devices []Placement) error {
	const batch = 100
	for len(devices) > 0 {
		request := new(gnmi.SetRequest)
		for _, d := range devices[:min(batch, len(devices))] {
			text, err := json.Marshal(d)
			if err != nil {
				return err
			}
			request.Update = append(request.Update, gnmitree.Put(IntentPath(d.Name), text))
		}
		if _, err := c.Set(ctx, request); err != nil {
			return err
		}
		devices = devices[len(request.GetUpdate()):]
	}
	return nil
}

// Start has a rollout stored, and returns its id.
func (c *Client) Start(ctx context.Context, r Request) (string, error) {
	id := strings.ToLower(rand.Text()[:6])
	return id, gnmitree.Update(ctx, c, RolloutPath(id).Child(RequestMember), r)
}

// Command steers a rollout.
func (c *Client) Command(ctx context.Context, id string, command Command) error {
	return gnmitree.Update(ctx, c, RolloutPath(id).Child(CommandMember), command)
}

// Follow shows a rollout's progress until it ends or pauses. It outlasts the controller that it asks.
func (c *Client) Follow(ctx context.Context, id string, show func(Rollout)) (r Rollout, err error) {
	for heard := time.Now(); ; {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout)
		r, err = gnmitree.One[Rollout](attempt, c, RolloutPath(id))
		cancel()
		switch code := status.Code(err); {
		case err == nil:
			heard = time.Now()
			show(r)
			if !r.Phase.Active() || r.Paused != "" {
				return r, nil
			}
		case code != codes.Unavailable && code != codes.DeadlineExceeded || time.Since(heard) > followPatience:
			return r, err
		default:
			_ = c.redial(ctx) // if none answers yet, the next round fails too
		}
		if !wait.For(ctx, followInterval) {
			return r, ctx.Err()
		}
	}
}
