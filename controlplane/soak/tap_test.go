//go:build linux

package soak_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// tap stands between an agent and its switch. It makes the switch slow or unwilling, shuffles
// each Write, and judges the tables after every update that the switch says it has applied.
type tap struct {
	soak    *soak
	name    string
	address string
	target  p4rt.P4RuntimeClient
	catalog *p4rt.Catalog

	// writing is held through a Write, so that none lands after the next client has been let in.
	writing sync.Mutex

	// mu is never held while the switch is asked, since that may be frozen.
	mu     sync.Mutex
	random *rand.Rand
	mood   mood
	limit  fib.Budget
	tables *mirror.Tables
	tally  tally
}

type mood int

const (
	willing  mood = iota
	slow          // each Write takes a while
	refusing      // a quarter of the updates fail
	mumbling      // a Write is applied in part, and its answer is lost
)

type tally struct {
	Updates, Refused, Unanswered int
	// AtTheLimit counts the updates after which the budget had no group to spare.
	AtTheLimit int
}

func (t *tally) add(other tally) {
	*t = tally{t.Updates + other.Updates, t.Refused + other.Refused, t.Unanswered + other.Unanswered, t.AtTheLimit + other.AtTheLimit}
}

func (s *soak) newTap(name, target string, links gnmi.GNMIServer) *tap {
	var listener net.Listener
	s.must(within(s.in, func() (err error) {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
		return err
	}))
	t := &tap{
		soak: s, name: name, address: listener.Addr().String(), target: p4rt.NewP4RuntimeClient(s.connect(target)),
		catalog: testbed.Catalog(s, fib.V1Model), random: rand.New(rand.NewPCG(s.Uint64(), 0)), limit: budgets[0],
	}
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	p4rt.RegisterP4RuntimeServer(server, t)
	gnmi.RegisterGNMIServer(server, links)
	go server.Serve(listener) //nolint:errcheck // it ends with Stop
	s.Cleanup(server.Stop)
	return t
}

func (t *tap) setMood(m mood) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.mood = m
}

// allow comes before a budget is asked for. A lower one counts from limitTo, since use takes time to fall.
func (t *tap) allow(b fib.Budget) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.limit.Groups, t.limit.Members = max(t.limit.Groups, b.Groups), max(t.limit.Members, b.Members)
}

func (t *tap) limitTo(b fib.Budget) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.limit = b
}

func (t *tap) counted() tally {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.tally
}

func (t *tap) Write(ctx context.Context, req *p4rt.WriteRequest) (*p4rt.WriteResponse, error) {
	t.writing.Lock()
	defer t.writing.Unlock()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	asked := req.GetUpdates()
	fate := t.decide(len(asked))
	time.Sleep(fate.delay)
	req.Updates = nil
	for _, i := range fate.order {
		req.Updates = append(req.Updates, asked[i])
	}
	// An agent's death does not stop a switch halfway.
	_, err := t.target.Write(context.WithoutCancel(ctx), req)
	answers, answered := p4rt.UnpackErrors(err, len(fate.order))
	if !answered {
		return nil, err
	}
	for k, i := range fate.order {
		if fate.outcomes[i] = answers[k]; answers[k] == nil {
			t.judge(asked[i])
		}
	}
	if fate.lost {
		return nil, status.Error(codes.Unavailable, "the answer was lost")
	}
	return new(p4rt.WriteResponse), p4rt.PackErrors(fate.outcomes)
}

// fate is what becomes of a Write. The updates that are not in order have a refusal as their outcome.
type fate struct {
	delay    time.Duration
	order    []int
	outcomes []error
	lost     bool
}

func (t *tap) decide(updates int) fate {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := fate{outcomes: make([]error, updates), lost: t.mood == mumbling && t.random.IntN(3) == 0}
	if t.mood == slow {
		f.delay = time.Duration(t.random.IntN(100)) * time.Millisecond
	} else if f.lost {
		t.tally.Unanswered++
	}
	// Only the first refusal is that of a full table, since with each of those the agent waits twice as long to try again.
	code := codes.Internal
	if t.tally.Refused == 0 {
		code = codes.ResourceExhausted
	}
	for _, i := range t.random.Perm(updates) {
		if (f.lost || t.mood == refusing) && t.random.IntN(4) == 0 {
			f.outcomes[i] = status.Error(code, "the chip is unwell")
			t.tally.Refused++
		} else {
			f.order = append(f.order, i)
		}
	}
	return f
}

func (t *tap) judge(u *p4rt.Update) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.soak.Failed() {
		return
	}
	if err := t.tables.Apply(u); err != nil {
		t.soak.Errorf("%s: the switch took %v, though by its earlier answers %v", t.name, u, err)
	}
	use := t.tables.Use()
	if t.tally.Updates++; use.Groups == t.limit.Groups {
		t.tally.AtTheLimit++
	}
	if use.Groups > t.limit.Groups || use.Slots > t.limit.Members {
		t.soak.Errorf("%s: %d groups and %d slots are past the budget of %d and %d, after %v", t.name, use.Groups, use.Slots, t.limit.Groups, t.limit.Members, u)
	}
	key, isRoute := t.tables.RouteKey(u.GetEntity())
	touched := []fib.Key{key}
	if !isRoute {
		touched = t.tables.Routes()
	}
	for _, key := range touched {
		if f, err := t.tables.Follow(key); err != nil || anchored(key.Prefix) && f.Action != fib.Forward {
			t.soak.Errorf("%s: %v has gone dark (%v), after %v", t.name, key, err, u)
			return
		}
	}
}

// read asks the switch itself for its tables.
func (t *tap) read(ctx context.Context) (*mirror.Tables, error) {
	selector := t.catalog.Profiles["group_selector"].GetPreamble().GetId()
	tables := mirror.New(t.catalog)
	return tables, t.each(ctx, &p4rt.ReadRequest{DeviceId: testbed.DeviceID, Entities: []*p4rt.Entity{
		{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}},
		{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: &p4rt.ActionProfileMember{ActionProfileId: selector}}},
		{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: &p4rt.ActionProfileGroup{ActionProfileId: selector}}},
	}}, func(part *p4rt.ReadResponse) (err error) {
		for _, e := range part.GetEntities() {
			err = errors.Join(err, tables.Apply(&p4rt.Update{Type: p4rt.Update_INSERT, Entity: e}))
		}
		return err
	})
}

// use is by the tap's own count.
func (t *tap) use() mirror.Use {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.tables.Use()
}

func (t *tap) each(ctx context.Context, req *p4rt.ReadRequest, visit func(*p4rt.ReadResponse) error) error {
	stream, err := t.target.Read(ctx, req)
	if err != nil {
		return err
	}
	return relay(stream.Recv, visit)
}

func relay[T any](receive func() (T, error), send func(T) error) error {
	for {
		message, err := receive()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := send(message); err != nil {
			return err
		}
	}
}

func (t *tap) Read(req *p4rt.ReadRequest, stream p4rt.P4Runtime_ReadServer) error {
	return t.each(stream.Context(), req, stream.Send)
}

func (t *tap) StreamChannel(agent p4rt.P4Runtime_StreamChannelServer) error {
	t.writing.Lock()
	target, err := t.target.StreamChannel(agent.Context())
	t.writing.Unlock()
	if err != nil {
		return err
	}
	go relay(agent.Recv, target.Send) //nolint:errcheck // the other direction ends with it
	return relay(target.Recv, agent.Send)
}

func (t *tap) SetForwardingPipelineConfig(ctx context.Context, req *p4rt.SetForwardingPipelineConfigRequest) (*p4rt.SetForwardingPipelineConfigResponse, error) {
	t.writing.Lock()
	defer t.writing.Unlock()
	if had, err := t.target.GetForwardingPipelineConfig(ctx, &p4rt.GetForwardingPipelineConfigRequest{DeviceId: req.GetDeviceId()}); err != nil {
		return nil, err
	} else if had.GetConfig() != nil {
		t.soak.Errorf("%s: the agent wipes a switch that has its pipeline", t.name)
	}
	t.mu.Lock()
	t.tables = mirror.New(t.catalog)
	t.mu.Unlock()
	return t.target.SetForwardingPipelineConfig(context.WithoutCancel(ctx), req)
}

func (t *tap) GetForwardingPipelineConfig(ctx context.Context, req *p4rt.GetForwardingPipelineConfigRequest) (*p4rt.GetForwardingPipelineConfigResponse, error) {
	return t.target.GetForwardingPipelineConfig(ctx, req)
}

func (t *tap) Capabilities(ctx context.Context, req *p4rt.CapabilitiesRequest) (*p4rt.CapabilitiesResponse, error) {
	return t.target.Capabilities(ctx, req)
}
