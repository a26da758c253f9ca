package reconcile

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

const (
	firstRetry, lastRetry = 100 * time.Millisecond, 4 * time.Second
	// A thousand connections with gRPC's own buffers would take 64 MB.
	bufferBytes = 4 << 10
	// A window that is fixed needs no ping after each message to size it.
	windowBytes = 1 << 20
	// maxAnswerBytes is ample for an overview, and keeps a report within a transaction.
	maxAnswerBytes = 512 << 10
	maxProblem     = 1000
)

// link is the hold on one agent. One goroutine owns all but wake and stop.
type link struct {
	*Shard
	name, address string
	master        gnmitree.Master
	wake          wait.Signal
	// stop returns once the link will report no more.
	stop func()

	report, sent state.Report
	// These are of the connection in hand.
	client  gnmi.GNMIClient
	sets    uint64
	claimed bool
}

func (s *Shard) startLink(ctx context.Context, tasks *sync.WaitGroup, term *store.Term, name, address string) *link {
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	l := &link{
		Shard: s, name: name, address: address, master: gnmitree.Master{Role: s.fleet.Owner(), Epoch: term.Epoch},
		wake: wait.NewSignal(), stop: func() { cancel(); <-ended },
	}
	l.report, _ = s.fleet.Reports.Get(name)
	// The leader before may have written to it, and died before it could say so.
	_, revision := s.fleet.Intents.Row(name)
	l.report.Epoch, l.report.Unsure = term.Epoch, l.report.Unsure || l.report.Agent != nil && l.report.Revision != revision
	tasks.Go(func() {
		defer close(ended)
		defer cancel()
		l.run(ctx)
	})
	return l
}

func (l *link) run(ctx context.Context) {
	redial := wait.Backoff{First: firstRetry, Last: lastRetry}
	for ctx.Err() == nil {
		began := time.Now()
		err := l.converse(ctx)
		if ctx.Err() != nil {
			return
		}
		l.lose(err)
		wait.Until(ctx, l.wake, redial.After(time.Since(began)))
	}
}

func (l *link) lose(cause error) {
	intent, revision := l.fleet.Intents.Row(l.name)
	// The first cause stands, since the words of each later one may differ.
	if l.report.Reachable || l.sent.Epoch == 0 || errors.Is(cause, errStranger) {
		l.report.Problem = problem(cause)
	}
	if l.report.Reachable || l.report.Since.IsZero() {
		l.report.Reachable, l.report.Since = false, time.Now().UTC()
		if intent.Maintenance || intent.Drained {
			l.Log.Info("a switch in maintenance is unreachable", "switch", l.name)
		} else {
			l.Log.Warn("a switch is unexpectedly unreachable", "switch", l.name, "error", l.report.Problem)
		}
	}
	l.report.Revision = revision
	l.tell()
}

func problem(err error) string { return fmt.Sprintf("%.*s", maxProblem, status.Convert(err).Message()) }

func (l *link) tell() {
	if !reflect.DeepEqual(l.report, l.sent) {
		l.sent = l.report
		l.queue(l.name, new(l.report))
	}
}

// converse lasts as long as one connection.
func (l *link) converse(ctx context.Context) error {
	conn, err := gnmitree.Connect(l.address, l.TLS,
		grpc.WithReadBufferSize(bufferBytes), grpc.WithWriteBufferSize(bufferBytes),
		grpc.WithStaticStreamWindowSize(windowBytes), grpc.WithStaticConnWindowSize(windowBytes))
	if err != nil {
		return err
	}
	defer conn.Close()
	l.client, l.sets, l.claimed = gnmi.NewGNMIClient(conn), 0, false

	l.clients.Store(l.name, l.client)
	defer l.clients.Delete(l.name)

	var stream sync.WaitGroup
	defer stream.Wait()
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	overviews := make(chan *agentapi.Overview, 1)
	stream.Go(func() { hangUp(follow(ctx, l.client, l.Heartbeat, overviews)) })

	var retry <-chan time.Time
	var wake wait.Signal // nil until the agent has spoken
	backoff := wait.Backoff{First: firstRetry, Last: lastRetry}
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case o := <-overviews:
			if err := l.see(o); err != nil {
				return err
			}
			wake = l.wake
		case <-wake:
		case <-retry:
		}
		if err := l.reconcile(ctx); err != nil {
			if l.report.Problem != problem(err) && ctx.Err() == nil {
				l.Log.Warn("a switch does not take its intent", "switch", l.name, "error", problem(err))
			}
			l.report.Problem, retry = problem(err), time.After(backoff.After(0))
		} else {
			l.report.Problem, retry = "", nil
			backoff.Reset()
		}
		l.tell()
	}
}

var errStranger = errors.New("nothing is written to it")

// see takes an overview, unless a later one has overtaken it.
func (l *link) see(o *agentapi.Overview) error {
	if o.Name != l.name {
		return fmt.Errorf("the agent at %s is named %q, so %w", l.address, o.Name, errStranger)
	}
	if o.Sets < l.sets {
		return nil
	}
	if !l.report.Reachable {
		l.report.Reachable, l.report.Since = true, time.Now().UTC()
		l.Log.Info("a switch is reachable", "switch", l.name)
	}
	l.sets, o.Sets = o.Sets, 0
	l.report.Agent = o
	return nil
}
