package p4check

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/bmv2"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/wait"
)

// Packets come in by inPort, and ports 1 to 4 have a neighbour each.
const (
	inPort fib.Port = 5
	owner           = "check"

	patience = 30 * time.Second
	poll     = 2 * time.Millisecond
)

var stormBudget = fib.Budget{Groups: 4, Members: 48, GroupSize: 8, Tolerance: 0.05, Quiet: 10 * time.Millisecond}

func routerMAC(port fib.Port) fib.MAC { return fib.MAC{2, 0, 0, 0, 1, byte(port)} }

func neighbor(port fib.Port) fib.NextHop {
	return fib.NextHop{Port: port, MAC: fib.MAC{2, 0, 0, 0, 2, byte(port)}}
}

// rig is a switch, and the agent's data plane on it.
type rig struct {
	*Subject
	ctx      context.Context
	address  string
	embedded *softswitch.Switch
	real     *bmv2.Switch
	client   p4rt.P4RuntimeClient
	cleanups []func()

	plane     *dataplane.Plane
	stopPlane func()
	// notYet is the problem of a plane that has yet to try.
	notYet string
	routes map[fib.Key]fib.Route

	mu       sync.Mutex
	left     []softswitch.Frame
	punted   []fib.Packet
	warnings strings.Builder
}

func newRig(ctx context.Context, s *Subject, onBMv2 bool) (*rig, error) {
	r := &rig{Subject: s, ctx: ctx, routes: map[fib.Key]fib.Route{}, stopPlane: func() {}}
	start := map[bool]func() error{true: r.startBMv2, false: r.startEmbedded}[onBMv2]
	err := start()
	if err == nil {
		var conn *grpc.ClientConn
		if conn, err = grpc.NewClient(r.address, grpc.WithTransportCredentials(insecure.NewCredentials())); err == nil {
			r.client, r.cleanups = p4rt.NewP4RuntimeClient(conn), append(r.cleanups, func() { conn.Close() })
			err = r.startPlane()
		}
	}
	if err != nil {
		r.close()
	}
	return r, err
}

func (r *rig) close() {
	r.stopPlane()
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
}

func (r *rig) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *rig) noteFrame(f softswitch.Frame) { r.locked(func() { r.left = append(r.left, f) }) }

// Write takes the plane's log.
func (r *rig) Write(text []byte) (int, error) {
	const most = 2000
	r.locked(func() {
		if r.warnings.Len() < most {
			r.warnings.Write(text)
		}
	})
	return len(text), nil
}

func (r *rig) startEmbedded() (err error) {
	if r.embedded, err = softswitch.New(softswitch.Config{CPUPort: r.program.CPUPort, OnPacketOut: r.noteFrame}); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := r.embedded.Serve(listener); err != nil {
			fmt.Fprintln(r, err)
		}
	})
	r.address, r.cleanups = listener.Addr().String(), append(r.cleanups, serving.Wait, r.embedded.Close)
	return nil
}

func (r *rig) startBMv2() (err error) {
	config := bmv2.Config{CPUPort: r.program.CPUPort, OnFrame: r.noteFrame}
	if config.Dir, err = os.MkdirTemp("", "headgate-bmv2-"); err != nil {
		return err
	}
	r.cleanups = append(r.cleanups, func() { os.RemoveAll(config.Dir) })
	if err = config.FreeAddresses(); err != nil {
		return err
	}
	if r.real, err = bmv2.Start(config); err != nil {
		return err
	}
	r.address, r.cleanups = config.Address, append(r.cleanups, func() { r.real.Stop() })
	return nil
}

// startPlane gives it the routes that the last one had.
func (r *rig) startPlane() (err error) {
	config := dataplane.Config{
		Address: r.address, DeviceID: 1, Profile: r.program.Profile(), Pipeline: r.pipeline, Budget: stormBudget, AuditInterval: 100 * time.Millisecond,
		Logger: slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
	for port := fib.Port(1); port <= inPort; port++ {
		config.Interfaces = append(config.Interfaces, fib.Interface{Port: port, MAC: routerMAC(port)})
	}
	plane, err := dataplane.New(config)
	if err != nil {
		return err
	}
	plane.ReceivePackets(func(p fib.Packet) { r.locked(func() { r.punted = append(r.punted, p) }) })
	for _, route := range r.routes {
		plane.Apply(owner, []fib.Route{route}) // the last plane took it
	}
	plane.Release()
	r.notYet = plane.Link().Problem
	ctx, cancel := context.WithCancel(r.ctx)
	var running sync.WaitGroup
	running.Go(func() {
		if err := plane.Run(ctx); err != nil {
			fmt.Fprintln(r, err)
		}
	})
	r.plane, r.stopPlane = plane, func() { cancel(); running.Wait() }
	return nil
}

func (r *rig) apply(routes ...fib.Route) error {
	for _, route := range routes {
		if r.routes[route.Key] = route; route.Action == fib.Remove {
			delete(r.routes, route.Key)
		}
	}
	if refused := r.plane.Apply(owner, routes); len(refused) > 0 {
		return refused[0].Err
	}
	return nil
}

// install returns once the switch has the routes.
func (r *rig) install(routes ...fib.Route) error {
	if err := r.apply(routes...); err != nil {
		return err
	}
	return r.settle(func() error { return nil })
}

func (r *rig) reset() error {
	var all []fib.Route
	for key := range r.routes {
		all = append(all, fib.Route{Key: key, Action: fib.Remove})
	}
	return r.install(all...)
}

// An unsettledError leaves the switch in no state for further checks.
type unsettledError struct{ error }

// settle calls meanwhile until nothing is left to write, and once more.
func (r *rig) settle(meanwhile func() error) error {
	for deadline := time.Now().Add(patience); ; {
		s := r.plane.Status()
		if err := meanwhile(); err != nil {
			return err
		}
		var why string
		switch {
		case s.Problem != "" && s.Problem != r.notYet:
			why = s.Problem
		case s.Refused > 0:
			why = "the switch refused an entry"
		case s.Repairs > 0:
			why = "the switch does not hold what was written"
		case s.Settled:
			return nil
		case time.Now().After(deadline) || !wait.For(r.ctx, poll):
			why = "the switch was not brought up to date in time"
		default:
			continue
		}
		r.locked(func() { why = strings.TrimSpace(why + "\n" + r.warnings.String()) })
		return unsettledError{errors.New(why)}
	}
}

// exchange returns all that has left the ports since it was last called.
func (r *rig) exchange(frames ...[]byte) (left []softswitch.Frame, err error) {
	var in []softswitch.Frame
	for _, data := range frames {
		in = append(in, softswitch.Frame{Port: inPort, Data: data})
		if r.embedded != nil {
			left = append(left, r.embedded.Inject(inPort, data)...)
		}
	}
	if r.real != nil {
		err = r.real.Exchange(in...)
	}
	r.locked(func() { left, r.left = append(left, r.left...), nil })
	return left, err
}

// groupsHeld asks the switch itself.
func (r *rig) groupsHeld() (groups int, _ error) {
	g := r.program.Groups
	if g == nil {
		return 0, nil
	}
	pattern := &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: &p4rt.ActionProfileGroup{ActionProfileId: g.Selector.GetPreamble().GetId()}}}
	if g.Form == fib.OneShot {
		pattern = &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{TableId: g.Key.Table}}}
	}
	stream, err := r.client.Read(r.ctx, &p4rt.ReadRequest{DeviceId: 1, Entities: []*p4rt.Entity{pattern}})
	for err == nil {
		var reply *p4rt.ReadResponse
		reply, err = stream.Recv()
		for _, e := range reply.GetEntities() {
			if e.GetActionProfileGroup() != nil || len(e.GetTableEntry().GetAction().GetActionProfileActionSet().GetActionProfileActions()) > 1 {
				groups++
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return groups, nil
	}
	return 0, err
}
