// Package bmpexport sends a speaker's sessions and routes to a collector by the
// BGP Monitoring Protocol. Sections are those of RFC 7854.
package bmpexport

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/wait"
)

const (
	dialTimeout = 10 * time.Second
	firstRedial = 100 * time.Millisecond
	lastRedial  = 5 * time.Second
	// patience is how long a collector may take over one page of routes.
	patience = 5 * time.Minute
	// farewell bounds the wait to deliver a Termination.
	farewell = time.Second
)

// Exporter serves one collector. Set its fields before Run.
type Exporter struct {
	Speaker *bgp.Speaker
	// Address is the collector's host and port.
	Address string
	Views   []bgp.View
	// Name and Description are the router's sysName and sysDescr.
	Name, Description string
	Logger            *slog.Logger

	connected atomic.Bool
	messages  atomic.Uint64
}

// Connected reports whether the collector has answered and is still there.
func (e *Exporter) Connected() bool { return e.connected.Load() }

// Messages counts those written.
func (e *Exporter) Messages() uint64 { return e.messages.Load() }

// Run calls the collector for ever, and starts each connection with a full dump.
func (e *Exporter) Run(ctx context.Context) {
	var problem string
	redial := wait.Backoff{First: firstRedial, Last: lastRedial}
	for ctx.Err() == nil {
		began := time.Now()
		conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", e.Address)
		if err == nil {
			e.Logger.Info("connected to the BMP collector", "collector", e.Address)
			problem, err = "", e.serve(ctx, conn)
		}
		if ctx.Err() != nil {
			return
		}
		if op, ok := errors.AsType[*net.OpError](err); ok { // its port numbers would make each one new
			err = op.Err
		}
		if err.Error() != problem {
			problem = err.Error()
			e.Logger.Warn("waiting for the BMP collector", "collector", e.Address, "cause", problem)
		}
		wait.For(ctx, redial.After(time.Since(began)))
	}
}

func (e *Exporter) serve(ctx context.Context, conn net.Conn) error {
	var reading sync.WaitGroup
	defer reading.Wait()
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, func() { conn.Close() }) })()
	// A collector says nothing (section 3.2), so reading only tells when it has gone.
	gone := make(chan struct{})
	reading.Go(func() {
		defer close(gone)
		_, _ = io.Copy(io.Discard, conn)
	})
	e.connected.Store(true)
	defer e.connected.Store(false)
	monitor := e.Speaker.Monitor(e.Views...)
	defer monitor.Close()

	var w writer
	for w.initiate(e.Name, e.Description); ; {
		if err := e.flush(conn, &w); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			w.terminate()
			return e.flush(conn, &w)
		case <-gone:
			return errors.New("the collector closed the connection")
		case <-monitor.Wake():
			monitor.Pull(&w)
		}
	}
}

func (e *Exporter) flush(conn net.Conn, w *writer) error {
	if len(w.out) == 0 {
		return nil
	}
	_ = conn.SetWriteDeadline(time.Now().Add(patience)) // on a closed connection the write fails too
	if _, err := conn.Write(w.out); err != nil {
		return err
	}
	e.messages.Add(w.messages)
	w.out, w.messages = w.out[:0], 0
	return nil
}
