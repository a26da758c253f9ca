package recording

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	flushEvery = time.Second
	// maxBacklog is how many route changes may wait for the disk.
	maxBacklog = 4_000_000
)

// Recorder writes events to disk, and never makes their source wait for it.
type Recorder struct {
	path    string
	maxSize int64
	started time.Time

	mu      sync.Mutex
	queue   []Event
	backlog int
	stopped bool

	// The rest belongs to Run.
	file      *os.File
	size      int64
	part      int
	written   time.Duration // the time of the last event in the file
	routes    map[fib.Key]fib.Route
	downHops  map[fib.NextHop]bool
	downPorts map[fib.Port]bool
}

// NewRecorder starts a recording whose two parts together stay within maxSize
// bytes. An earlier recording at path becomes the older part.
func NewRecorder(path string, maxSize int64) (*Recorder, error) {
	r := &Recorder{
		path: path, maxSize: maxSize, started: time.Now(),
		routes: map[fib.Key]fib.Route{}, downHops: map[fib.NextHop]bool{}, downPorts: map[fib.Port]bool{},
	}
	if err := checkOurs(path); err != nil {
		return nil, err
	}
	if err := checkOurs(path + olderPart); err != nil {
		return nil, err
	}
	if err := r.startPart(); err != nil {
		return nil, err
	}
	return r, nil
}

// Record notes an event as of now. The event's slices must not change afterwards.
// A nil Recorder records nothing.
func (r *Recorder) Record(e Event) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.backlog += 1 + len(e.Routes); r.backlog <= maxBacklog && !r.stopped {
		e.At = time.Since(r.started)
		r.queue = append(r.queue, e)
	}
}

// Run writes until ctx ends. An error ends the recording, which stays readable up to there.
func (r *Recorder) Run(ctx context.Context) (err error) {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for last := false; !last && err == nil; err = r.flush() {
		select {
		case <-ctx.Done():
			last = true
		case <-ticker.C:
		}
	}
	r.mu.Lock()
	r.stopped, r.queue, r.routes = true, nil, nil
	r.mu.Unlock()
	return errors.Join(err, r.file.Close())
}

func (r *Recorder) flush() error {
	r.mu.Lock()
	events, overrun := r.queue, r.backlog > maxBacklog
	r.queue, r.backlog = nil, 0
	r.mu.Unlock()
	if err := r.write(events); err != nil || !overrun {
		return err
	}
	return fmt.Errorf("%s: routes change faster than they can be written", r.path)
}

func (r *Recorder) write(events []Event) error {
	if len(events) == 0 {
		return nil
	}
	data, err := pack(nil, events, false)
	if err != nil {
		return err
	}
	// A part that is started has at least a quarter of the size free.
	if half := len(events) / 2; int64(len(data)) > r.maxSize/4 && half > 0 {
		if err := r.write(events[:half]); err != nil {
			return err
		}
		return r.write(events[half:])
	}
	if r.size+int64(len(data)) > r.maxSize/2 {
		if err := r.startPart(); err != nil {
			return err
		}
	}
	if err := r.append(data); err != nil {
		return err
	}
	for _, e := range events {
		r.follow(e)
	}
	return nil
}

func (r *Recorder) tooSmall() error {
	return fmt.Errorf("%s: a size of %d bytes is too small for these routes", r.path, r.maxSize)
}

func (r *Recorder) append(data []byte) error {
	if r.size += int64(len(data)); r.size > r.maxSize/2 {
		return r.tooSmall()
	}
	_, err := r.file.Write(data)
	return err
}

func (r *Recorder) follow(e Event) {
	r.written = e.At
	if e.NextHop != nil {
		r.downHops[*e.NextHop] = !e.Up
	}
	if e.Port != nil {
		r.downPorts[*e.Port] = !e.Up
	}
	for _, route := range e.Routes {
		if r.routes[route.Key] = route; route.Action == fib.Remove {
			delete(r.routes, route.Key)
		}
	}
}

func (r *Recorder) state() (events []Event) {
	for h, down := range r.downHops {
		if down {
			events = append(events, Event{At: r.written, NextHop: &h})
		}
	}
	for p, down := range r.downPorts {
		if down {
			events = append(events, Event{At: r.written, Port: &p})
		}
	}
	routes := slices.SortedFunc(maps.Values(r.routes), func(a, b fib.Route) int {
		return cmp.Or(cmp.Compare(a.Key.Table, b.Key.Table), a.Key.Prefix.Compare(b.Key.Prefix))
	})
	for some := range slices.Chunk(routes, 10_000) {
		events = append(events, Event{At: r.written, Routes: some})
	}
	return events
}

func (r *Recorder) startPart() error {
	r.part++
	data, err := pack(&header{Format: formatName, Version: version, Started: r.started.UTC(), Part: r.part}, r.state(), true)
	if err != nil {
		return err
	}
	if int64(len(data)) > r.maxSize/4 {
		return r.tooSmall()
	}
	file, err := r.rotate(data)
	if err != nil {
		return err
	}
	if r.file != nil {
		err = r.file.Close()
	}
	r.file, r.size = file, int64(len(data))
	return err
}

// rotate writes the new part first, so that a full disk costs neither of the old ones.
func (r *Recorder) rotate(data []byte) (*os.File, error) {
	file, err := os.OpenFile(r.path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return nil, err
	}
	if _, err = file.Write(data); err == nil {
		if err = os.Rename(r.path, r.path+olderPart); err == nil || errors.Is(err, fs.ErrNotExist) {
			err = os.Rename(file.Name(), r.path)
		}
	}
	if err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(file.Name()))
	}
	return file, nil
}

// pack makes one gzip member, so that a file cut off by a crash loses only its last.
func pack(h *header, events []Event, state bool) ([]byte, error) {
	var buf bytes.Buffer
	zip, err := gzip.NewWriterLevel(&buf, gzip.BestSpeed)
	if err != nil {
		return nil, err
	}
	enc := json.NewEncoder(zip)
	if h != nil {
		err = enc.Encode(h)
	}
	for _, e := range events {
		err = errors.Join(err, enc.Encode(lineOf(e, state)))
	}
	err = errors.Join(err, zip.Close())
	return buf.Bytes(), err
}
