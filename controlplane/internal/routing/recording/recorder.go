package recording

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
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
	header header
	// earlier is the part that the last run left, until it has been read.
	earlier *part
	// offset is where this run's time begins, and stale has the last run's routes that it has not asked for.
	offset time.Duration
	stale  map[fib.Key]bool
	file   *os.File
	size   int64
	state
}

// NewRecorder starts a recording, or goes on with the one at path. Its two parts
// together stay within maxSize bytes.
func NewRecorder(path string, maxSize int64, profile string) (*Recorder, error) {
	r := &Recorder{path: path, maxSize: maxSize, started: time.Now(), state: newState()}
	r.header = header{Format: formatName, Version: version, Started: r.started.UTC(), Profile: profile}
	older, err := openOurs(path + olderPart)
	if older != nil {
		err = older.file.Close()
	}
	if err == nil {
		r.earlier, err = openOurs(path)
	}
	if err == nil && r.earlier == nil {
		_ = os.Remove(path) // it holds nothing, and must not take the older part's place
		err = r.startPart()
	}
	return r, err
}

// resume reads the last run's part, which takes too long for the agent's start to wait.
// One that is damaged, or of another profile, is put aside as the older part.
func (r *Recorder) resume() error {
	p, found := r.earlier, new(Recording)
	r.earlier = nil
	defer p.file.Close()
	err := found.read(p, func(e Event) error {
		r.follow(e)
		return nil
	})
	if err != nil || p.Profile != r.header.Profile && p.Version == version {
		r.state = newState()
		return r.startPart()
	}
	r.header.Started, r.header.Part, r.offset, r.stale = p.Started, p.Part, r.at+time.Second, map[fib.Key]bool{}
	for k := range r.routes {
		r.stale[k] = true
	}
	// Nothing can be read that follows a cut.
	if found.CutOff || p.Version != version || !p.packed() {
		err = r.startPart()
	} else {
		err = r.reopen()
	}
	if err != nil {
		return err
	}
	fresh := r.downs(true)
	if r.slices != nil {
		fresh = append(fresh, Event{At: r.at, Slices: new([]fib.SliceSet)})
	}
	return r.write(fresh)
}

func (r *Recorder) reopen() (err error) {
	r.file, err = os.OpenFile(r.path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		r.size, err = r.file.Seek(0, io.SeekEnd)
	}
	return err
}

// Release notes that this run has asked for all that it wants.
func (r *Recorder) Release() { r.Record(Event{released: true}) }

// Record notes an event as of now. The routes' paths must not change afterwards.
// A nil Recorder records nothing.
func (r *Recorder) Record(e Event) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog += 1 + len(e.Routes)
	if r.backlog <= maxBacklog && !r.stopped {
		r.queue = append(r.queue, e.CopyAt(time.Since(r.started)))
	}
}

// Run writes until ctx ends. An error ends the recording, which stays readable up to there.
func (r *Recorder) Run(ctx context.Context) (err error) {
	for more := true; more && err == nil; err = r.flush() {
		more = wait.For(ctx, flushEvery)
	}
	r.mu.Lock()
	r.stopped, r.queue, r.routes = true, nil, nil
	r.mu.Unlock()
	if r.file != nil {
		err = errors.Join(err, r.file.Close())
	}
	return err
}

func (r *Recorder) flush() error {
	if r.earlier != nil {
		if err := r.resume(); err != nil {
			return err
		}
	}
	r.mu.Lock()
	events, overrun := r.queue, r.backlog > maxBacklog
	r.queue, r.backlog = nil, 0
	r.mu.Unlock()
	for i := range events {
		r.continueWith(&events[i])
	}
	events = slices.DeleteFunc(events, func(e Event) bool { return e.released && len(e.Routes) == 0 })
	if err := r.write(events); err != nil || !overrun {
		return err
	}
	return fmt.Errorf("%s: routes change faster than they can be written", r.path)
}

// continueWith makes an event of this run follow on from those of the last.
func (r *Recorder) continueWith(e *Event) {
	e.At += r.offset
	for i := 0; i < len(e.Routes) && len(r.stale) > 0; i++ {
		delete(r.stale, e.Routes[i].Key)
	}
	if e.released {
		for _, k := range slices.SortedFunc(maps.Keys(r.stale), fib.Key.Compare) {
			e.Routes = append(e.Routes, fib.Route{Key: k, Action: fib.Remove})
		}
		r.stale = nil
	}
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
	r.size += int64(len(data))
	if r.size > r.maxSize/2 {
		return r.tooSmall()
	}
	_, err := r.file.Write(data)
	return err
}

func (r *Recorder) startPart() error {
	r.header.Part++
	data, err := pack(&r.header, r.events(), true)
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
