package testbed

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// Client is a plain P4Runtime client for Headgate's pipeline, which shares no
// code with the data plane. It can read without arbitrating.
type Client struct {
	RPC     p4rt.P4RuntimeClient
	Catalog *p4rt.Catalog
	// Role is sent with every request.
	Role string

	tb       testing.TB
	platform fib.Platform
	election *p4rt.Uint128
	stream   p4rt.P4Runtime_StreamChannelClient
	messages chan *p4rt.StreamMessageResponse
	ended    error // set before messages is closed
	hangUp   func()
}

// Dial returns a client that has said nothing yet.
func Dial(tb testing.TB, address string) *Client {
	tb.Helper()
	return DialLike(tb, address, fib.V1Model)
}

// DialLike is [Dial] with the P4Info and the role of a platform.
func DialLike(tb testing.TB, address string, platform fib.Platform) *Client {
	tb.Helper()
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<30)))
	if err != nil {
		tb.Fatal(err)
	}
	c := &Client{RPC: p4rt.NewP4RuntimeClient(conn), tb: tb, platform: platform, hangUp: sync.OnceFunc(func() { _ = conn.Close() })}
	tb.Cleanup(c.Close)
	if c.Catalog = Catalog(tb, platform); platform == fib.PINS {
		c.Role = "sdn_controller"
	}
	return c
}

// Control returns a client that is primary, with election id 1, and has set the pipeline.
func Control(tb testing.TB, address string) *Client {
	tb.Helper()
	return ControlLike(tb, address, fib.V1Model)
}

// ControlLike is [Control] with the pipeline and the role of a platform.
func ControlLike(tb testing.TB, address string, platform fib.Platform) *Client {
	tb.Helper()
	c := DialLike(tb, address, platform)
	c.Arbitrate(1)
	if update := c.Next().GetArbitration(); update == nil || codes.Code(update.GetStatus().GetCode()) != codes.OK {
		tb.Fatalf("not primary: %v", update)
	}
	if err := c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, c.Pipeline()); err != nil {
		tb.Fatal(err)
	}
	return c
}

// Close ends the connection.
func (c *Client) Close() { c.hangUp() }

// Pipeline returns the platform's.
func (c *Client) Pipeline() *p4rt.ForwardingPipelineConfig {
	_, deviceConfig := Pipeline(c.tb, c.platform)
	return &p4rt.ForwardingPipelineConfig{
		P4Info: c.Catalog.Info, P4DeviceConfig: deviceConfig,
		Cookie: &p4rt.ForwardingPipelineConfig_Cookie{Cookie: p4src.Cookie()},
	}
}

// SetPipeline calls SetForwardingPipelineConfig.
func (c *Client) SetPipeline(action p4rt.SetForwardingPipelineConfigRequest_Action, config *p4rt.ForwardingPipelineConfig) error {
	_, err := c.RPC.SetForwardingPipelineConfig(c.tb.Context(), &p4rt.SetForwardingPipelineConfigRequest{
		DeviceId: DeviceOf(c.platform), Role: c.Role, ElectionId: c.election, Action: action, Config: config,
	})
	return err
}

// Arbitrate asks to be primary. The answer comes from [Client.Next].
func (c *Client) Arbitrate(electionID uint64) {
	c.tb.Helper()
	c.WriteAs(electionID)
	bid := &p4rt.MasterArbitrationUpdate{DeviceId: DeviceOf(c.platform), ElectionId: c.election}
	if c.Role != "" {
		bid.Role = &p4rt.Role{Name: c.Role}
	}
	c.Tell(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Arbitration{Arbitration: bid}})
}

// WriteAs borrows the primary's election id: a write needs only that, and no stream.
func (c *Client) WriteAs(electionID uint64) { c.election = &p4rt.Uint128{Low: electionID} }

// Tell sends a message on the stream, which it opens the first time.
func (c *Client) Tell(message *p4rt.StreamMessageRequest) {
	c.tb.Helper()
	if c.stream == nil {
		var err error
		if c.stream, err = c.RPC.StreamChannel(c.tb.Context()); err != nil {
			c.tb.Fatal(err)
		}
		c.messages = make(chan *p4rt.StreamMessageResponse, 1<<16)
		go c.receive(c.tb.Context())
	}
	if err := c.stream.Send(message); err != nil {
		c.tb.Fatal(err)
	}
}

func (c *Client) receive(ctx context.Context) {
	defer close(c.messages)
	for {
		message, err := c.stream.Recv()
		if err != nil {
			c.ended = err
			return
		}
		select {
		case c.messages <- message:
		case <-ctx.Done():
			return
		}
	}
}

// Next waits for the next message on the stream, and returns nil once that has ended.
func (c *Client) Next() *p4rt.StreamMessageResponse {
	c.tb.Helper()
	select {
	case message := <-c.messages:
		return message
	case <-time.After(patience):
		c.tb.Fatal("gave up waiting for a message on the stream")
		return nil
	}
}

// StreamError waits for the stream to end, and returns why it did.
func (c *Client) StreamError() error {
	c.tb.Helper()
	for {
		if c.Next() == nil {
			return c.ended
		}
	}
}

// Write sends one batch, and returns the RPC's outcome.
func (c *Client) Write(kind p4rt.Update_Type, entities ...*p4rt.Entity) error {
	req := &p4rt.WriteRequest{DeviceId: DeviceOf(c.platform), Role: c.Role, ElectionId: c.election}
	for _, e := range entities {
		req.Updates = append(req.Updates, &p4rt.Update{Type: kind, Entity: e})
	}
	_, err := c.RPC.Write(c.tb.Context(), req)
	return err
}

// Try sends one batch, and returns the outcome of each update.
func (c *Client) Try(kind p4rt.Update_Type, entities ...*p4rt.Entity) []error {
	c.tb.Helper()
	err := c.Write(kind, entities...)
	outcomes, ok := p4rt.UnpackErrors(err, len(entities))
	if !ok {
		c.tb.Fatalf("the Write failed as a whole: %v", err)
	}
	return outcomes
}

func (c *Client) must(kind p4rt.Update_Type, entities []*p4rt.Entity) {
	c.tb.Helper()
	for batch := range slices.Chunk(entities, 1000) {
		for i, err := range c.Try(kind, batch...) {
			if err != nil {
				c.tb.Fatalf("%v of %v: %v", kind, batch[i], err)
			}
		}
	}
}

// Insert fails the test unless every update succeeds.
func (c *Client) Insert(entities ...*p4rt.Entity) {
	c.tb.Helper()
	c.must(p4rt.Update_INSERT, entities)
}

// Modify fails the test unless every update succeeds.
func (c *Client) Modify(entities ...*p4rt.Entity) {
	c.tb.Helper()
	c.must(p4rt.Update_MODIFY, entities)
}

// Delete fails the test unless every update succeeds.
func (c *Client) Delete(entities ...*p4rt.Entity) {
	c.tb.Helper()
	c.must(p4rt.Update_DELETE, entities)
}

// ReadChunks returns each response to a Read, and how that ended.
func (c *Client) ReadChunks(filters ...*p4rt.Entity) ([][]*p4rt.Entity, error) {
	stream, err := c.RPC.Read(c.tb.Context(), &p4rt.ReadRequest{DeviceId: DeviceOf(c.platform), Role: c.Role, Entities: filters})
	var chunks [][]*p4rt.Entity
	for err == nil {
		var response *p4rt.ReadResponse
		if response, err = stream.Recv(); err == nil {
			chunks = append(chunks, response.GetEntities())
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return chunks, err
}

// Read returns what the filters select, or fails the test.
func (c *Client) Read(filters ...*p4rt.Entity) []*p4rt.Entity {
	c.tb.Helper()
	chunks, err := c.ReadChunks(filters...)
	if err != nil {
		c.tb.Fatal(err)
	}
	return slices.Concat(chunks...)
}

// All returns every entry, member and group that the switch holds.
func (c *Client) All() []*p4rt.Entity {
	c.tb.Helper()
	all := c.Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}})
	if c.platform != fib.PINS {
		for _, p := range c.Catalog.Info.GetActionProfiles() {
			// bmv2 refuses to list the members of a selector that holds one-shot sets.
			chunks, _ := c.ReadChunks(c.Member(p.GetPreamble().GetName(), 0, nil), c.Group(p.GetPreamble().GetName(), 0))
			all = append(all, slices.Concat(chunks...)...)
		}
	}
	return all
}

// Dump spells [Client.All], in order.
func (c *Client) Dump() (lines []string) {
	c.tb.Helper()
	for _, e := range c.All() {
		lines = append(lines, e.String())
	}
	slices.Sort(lines)
	return lines
}
