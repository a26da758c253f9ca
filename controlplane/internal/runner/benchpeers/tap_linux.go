package main

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"path"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/wait"
)

const tapAddress = "127.0.0.1:9560"

// A tap stands before the switch and notes each Write and Read. It decodes nothing, so as to add little time.
type tap struct {
	target        *grpc.ClientConn
	auditInterval time.Duration
	// turn has a Write wait for every Read, as bmv2 and Stratum do.
	turn  sync.RWMutex
	wrote wait.Signal

	mu            sync.Mutex
	writes, reads []call
}

type call struct {
	request      []byte
	began, ended time.Time
	outcome      error
}

// tapped starts the agent with a tap before its switch.
func (c *comparison) tapped(auditInterval time.Duration) starter {
	return func(ctx context.Context, r *rig, f feed, d depth) (router, error) {
		startSwitch := c.ours.startSwitch
		if c.realSwitch {
			startSwitch = startBMv2
		}
		if err := startSwitch(ctx, r); err != nil {
			return router{}, err
		}
		if err := r.startTap(ctx, auditInterval); err != nil {
			return router{}, err
		}
		return c.ours.start(ctx, r, f, d)
	}
}

func (r *rig) startTap(ctx context.Context, auditInterval time.Duration) error {
	target, err := r.dialTarget()
	if err != nil {
		return err
	}
	r.undo = append(r.undo, func() { target.Close() })
	var listener net.Listener
	err = r.inside.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(ctx, "tcp", tapAddress)
		return err
	})
	if err != nil {
		return err
	}
	r.tap = &tap{target: target, auditInterval: auditInterval, wrote: wait.NewSignal()}
	server := grpc.NewServer(grpc.UnknownServiceHandler(r.tap.relay), grpc.MaxRecvMsgSize(math.MaxInt32))
	go func() { _ = server.Serve(listener) }() // if it fails, the agent says that it has no switch
	r.undo = append(r.undo, server.Stop)
	return nil
}

func (t *tap) relay(_ any, agent grpc.ServerStream) (err error) {
	method, _ := grpc.MethodFromServerStream(agent)
	first := new(emptypb.Empty)
	if err := agent.RecvMsg(first); err != nil {
		return err
	}
	noted := call{request: first.ProtoReflect().GetUnknown(), began: time.Now()}
	note := func(log *[]call) {
		t.mu.Lock()
		defer t.mu.Unlock()
		noted.ended, noted.outcome = time.Now(), err
		*log = append(*log, noted)
	}
	switch path.Base(method) {
	case "Write":
		t.turn.Lock()
		defer t.turn.Unlock()
		defer t.wrote.Raise()
		defer note(&t.writes)
	case "Read":
		t.turn.RLock()
		defer t.turn.RUnlock()
		defer note(&t.reads)
	}
	target, err := t.target.NewStream(agent.Context(), &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, method)
	if err != nil {
		return err
	}
	// What goes wrong in sending comes back as the stream's status.
	go func() {
		if target.SendMsg(first) == nil && pass(agent.RecvMsg, target.SendMsg) == nil {
			_ = target.CloseSend()
		}
	}()
	return pass(target.RecvMsg, agent.SendMsg)
}

func pass(receive, send func(any) error) error {
	for {
		message := new(emptypb.Empty)
		err := receive(message)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = send(message)
		}
		if err != nil {
			return err
		}
	}
}

// calls returns those that have ended so far.
func (t *tap) calls() (writes, reads []call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.writes, t.reads
}

// applied returns the updates of a Write that the switch took.
func (c call) applied() (updates []*p4rt.Update, _ error) {
	var request p4rt.WriteRequest
	if err := proto.Unmarshal(c.request, &request); err != nil {
		return nil, err
	}
	outcomes, ok := p4rt.UnpackErrors(c.outcome, len(request.GetUpdates()))
	if !ok {
		return nil, c.outcome
	}
	for i, u := range request.GetUpdates() {
		if outcomes[i] == nil {
			updates = append(updates, u)
		}
	}
	return updates, nil
}
