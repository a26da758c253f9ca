package feeds

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/netroute"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/prefixmap"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// longestReplay, in quiet times, ends a replay that never goes quiet.
	longestReplay = 4
	// answerInterval is how often the switch is asked about the routes that zebra waits for.
	answerInterval = 20 * time.Millisecond
	// readSize lets a full table come in few batches.
	readSize   = 4 * netroute.MaxFrame
	gatherTime = 10 * time.Millisecond
)

type fpm struct {
	*feed
	listener net.Listener
	quiet    time.Duration
	// serving is held by the connection whose routes count.
	serving sync.Mutex
	// current ends that one.
	current struct {
		sync.Mutex
		end context.CancelFunc
	}
}

func (f *fpm) run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer context.AfterFunc(ctx, func() { f.listener.Close() })()
	for {
		conn, err := f.listener.Accept()
		switch {
		case err == nil:
			tasks.Go(func() { f.serve(ctx, conn) })
		case ctx.Err() != nil || errors.Is(err, net.ErrClosed):
			return
		default:
			f.log.Warn("a connection could not be taken", "error", err)
			wait.For(ctx, time.Second)
		}
	}
}

// serve lets a connection take over only with a sound frame, so that a port scan does not make the routes stale.
func (f *fpm) serve(ctx context.Context, conn net.Conn) {
	ctx, end := context.WithCancel(ctx)
	defer end()
	context.AfterFunc(ctx, func() { conn.Close() })
	first, err := firstFrame(conn)
	if err == nil {
		f.current.Lock()
		if f.current.end != nil {
			f.current.end()
		}
		f.current.end = end
		f.current.Unlock()
		f.serving.Lock()
		defer f.serving.Unlock()
		err = f.follow(ctx, conn, first)
	} else if errors.Is(err, io.EOF) {
		return
	}
	if ctx.Err() == nil {
		f.log.Warn("the connection from zebra has ended; its routes stay", "from", conn.RemoteAddr(), "cause", err)
		f.locked(func() { f.problem = err.Error() })
	}
}

func firstFrame(conn net.Conn) ([]byte, error) {
	var data []byte
	for chunk := make([]byte, 4096); ; {
		n, err := conn.Read(chunk)
		data = append(data, chunk[:n]...)
		taken, fault := netroute.NewFPM().TakeFrames(data)
		if taken > 0 {
			return data, nil
		}
		if fault != nil || err != nil {
			return nil, errors.Join(fault, err)
		}
	}
}

func (f *fpm) follow(ctx context.Context, conn net.Conn, first []byte) (err error) {
	f.log.Info("zebra has connected", "from", conn.RemoteAddr())
	a, heard := &answers{fpm: f, conn: conn, more: wait.NewSignal()}, wait.NewSignal()
	f.locked(func() {
		f.sender, f.problem, f.onChanges = conn.RemoteAddr().String(), "", a.note
		f.table.Replay()
	})
	defer f.locked(func() {
		f.sender, f.onChanges = "", nil
		f.table.SenderGone()
	})
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer conn.Close()
	tasks.Go(func() { a.run(ctx) })
	tasks.Go(func() { f.endReplay(ctx, heard) })
	var lastRead time.Time
	for buffer := append(make([]byte, 0, readSize), first...); ; {
		var taken int
		f.change(func() { taken, err = f.table.TakeFrames(buffer) })
		if heard.Raise(); err != nil {
			return err
		}
		buffer = buffer[:copy(buffer, buffer[taken:])]
		// Zebra writes a few routes at a time, and each batch costs a Write to the switch. The socket holds them meanwhile.
		if taken < readSize/2 && time.Since(lastRead) < 2*gatherTime {
			time.Sleep(gatherTime)
		}
		lastRead = time.Now()
		n, err := conn.Read(buffer[len(buffer):cap(buffer)])
		if buffer = buffer[:len(buffer)+n]; errors.Is(err, io.EOF) {
			return errors.New("zebra has closed it")
		} else if err != nil {
			return err
		}
	}
}

// endReplay goes by silence, since zebra marks no end.
func (f *fpm) endReplay(ctx context.Context, heard wait.Signal) {
	for latest := time.After(longestReplay * f.quiet); ; {
		select {
		case <-ctx.Done():
			return
		case <-heard:
			continue
		case <-latest:
		case <-time.After(f.quiet):
		}
		f.sweep()
		return
	}
}

// answers tells zebra of each route once it is in the switch, or cannot be.
type answers struct {
	*fpm
	conn net.Conn
	more wait.Signal
	// The feed's lock guards awaited.
	awaited prefixmap.Map[awaited]
}

type awaited struct {
	protocol uint8
	// passedOn is false for a route that was left out.
	passedOn bool
}

func (a *answers) note(routes []fib.Route) {
	for _, r := range routes {
		if protocol, known := a.table.Protocol(r.Key.Prefix); known {
			a.awaited.Set(r.Key.Prefix, awaited{protocol, r.Action != fib.Remove})
		} else {
			a.awaited.Delete(r.Key.Prefix)
		}
	}
	if a.awaited.Len() > 0 {
		a.more.Raise()
	}
}

// perTurn bounds how long the answers hold the table, and what a switch that is behind costs.
const perTurn = 4096

func (a *answers) run(ctx context.Context) {
	var frames []byte
	for wait.Until(ctx, a.more, wait.Forever) && wait.For(ctx, answerInterval) {
		for answered := perTurn; answered > perTurn/2; {
			a.locked(func() { frames, answered = a.turn(frames[:0]) })
			// A failure shows in the reading.
			if _, err := a.conn.Write(frames); err != nil {
				return
			}
		}
	}
}

func (a *answers) turn(frames []byte) (_ []byte, answered int) {
	asked := 0
	for prefix, route := range a.awaited.All() {
		if asked++; asked > perTurn {
			break
		}
		s, _ := a.router.Plane.Route(fib.Key{Prefix: prefix})
		if route.passedOn && !s.Installed && s.Reason != fib.TableFull && s.Reason != fib.NextHopsDown {
			continue
		}
		frames, answered = netroute.AppendAnswer(frames, prefix, route.protocol, route.passedOn && s.Installed), answered+1
		a.awaited.Delete(prefix)
	}
	if a.awaited.Len() > 0 {
		a.more.Raise()
	} else if asked > perTurn/2 {
		a.awaited = prefixmap.Map[awaited]{}
	}
	return frames, answered
}
