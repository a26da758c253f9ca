package recording

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/textfile"
)

// ErrNotRecording means that a file is of another kind.
var ErrNotRecording = errors.New("it is not a Headgate recording")

var errNoHeader = errors.New("it is cut off within its first line")

// A recording is read into memory whole, within these limits.
const (
	maxLine    = 512 << 20
	maxChanges = 50_000_000
	maxSeconds = 10 * 365 * 24 * 3600
)

// Recording is what was read.
type Recording struct {
	// Events are in order, and the first is at time 0.
	Events []Event
	// Files are the parts that were read.
	Files []string
	// CutOff says that a part ends in the middle of a line, as after a crash.
	CutOff bool
	// Profile names that of the switch, or is empty.
	Profile string

	changes int
	last    time.Duration
}

// Read reads the recording at path, after its older part if that leads into it.
func Read(path string) (*Recording, error) {
	newer, err := open(path)
	if err != nil {
		return nil, err
	}
	defer newer.file.Close()
	r := &Recording{Profile: newer.Profile}
	keep := func(e Event) error {
		r.Events, r.changes = append(r.Events, e), r.changes+1+len(e.Routes)
		if r.changes > maxChanges {
			return fmt.Errorf("there are more than %d changes", maxChanges)
		}
		return nil
	}
	if older, err := open(path + olderPart); err == nil {
		defer older.file.Close()
		if older.Started.Equal(newer.Started) && older.Part+1 == newer.Part {
			if err := r.read(older, keep); err != nil {
				return nil, err
			}
		}
	}
	if err := r.read(newer, keep); err != nil {
		return nil, err
	}
	for i := range slices.Backward(r.Events) {
		r.Events[i].At -= r.Events[0].At
	}
	return r, nil
}

type part struct {
	header
	file  *os.File
	lines *bufio.Scanner
}

func open(path string) (*part, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	p := &part{file: file}
	if err := p.readHeader(); err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func (p *part) readHeader() error {
	in, err := textfile.NewLogReader(p.file)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errNoHeader
	} else if err != nil {
		return ErrNotRecording
	}
	text := bufio.NewReader(in)
	first, err := text.ReadSlice('\n')
	if errors.Is(err, io.ErrUnexpectedEOF) || string(first) == "\x1f" { // half of gzip's mark
		return errNoHeader
	}
	if !bytes.Contains(first, []byte(formatName)) {
		return ErrNotRecording
	}
	if err := json.Unmarshal(first, &p.header); err != nil {
		return fmt.Errorf("its first line is not a recording's header: %w", err)
	}
	if p.Version < 1 || p.Version > version {
		return fmt.Errorf("it is a recording of version %d, and this Headgate reads up to version %d", p.Version, version)
	}
	p.lines = bufio.NewScanner(text)
	p.lines.Buffer(nil, maxLine)
	return nil
}

// openOurs returns nil where there is nothing to lose, and keeps a mistyped path from costing anyone a file.
func openOurs(path string) (*part, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Mode().IsRegular() && info.Size() == 0 {
		return nil, nil //nolint:nilnil // there is no part
	}
	p, err := open(path)
	if err != nil && !errors.Is(err, errNoHeader) { // as a power cut leaves it
		return nil, fmt.Errorf("%w, so it will not be replaced", err)
	}
	return p, nil
}

func (r *Recording) read(p *part, take func(Event) error) error {
	continues, name := len(r.Files) > 0, p.file.Name()
	r.Files = append(r.Files, name)
	for n := 2; p.lines.Scan(); n++ {
		var l line
		if len(bytes.TrimSpace(p.lines.Bytes())) == 0 {
			continue
		}
		dec := json.NewDecoder(bytes.NewReader(p.lines.Bytes()))
		dec.DisallowUnknownFields()
		err := dec.Decode(&l)
		if errors.Is(err, io.ErrUnexpectedEOF) && !p.lines.Scan() {
			r.CutOff = true
			break
		}
		if err == nil && (!l.State || !continues) {
			err = r.add(l, take)
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %s", name, n, strings.TrimPrefix(err.Error(), "json: "))
		}
	}
	if err := p.lines.Err(); errors.Is(err, io.ErrUnexpectedEOF) {
		r.CutOff = true
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *Recording) add(l line, take func(Event) error) error {
	e := Event{
		At: time.Duration(l.Seconds * float64(time.Second)), NextHop: l.NextHop, Port: l.Port, Up: l.Up,
		Slices: convertSets[sliceSet, fib.SliceSet](l.Slices),
	}
	if l.Seconds < 0 || l.Seconds > maxSeconds || e.At < r.last {
		return fmt.Errorf("the time %v is out of range, or before that of the line above", l.Seconds)
	}
	r.last = e.At
	for _, c := range l.Changes {
		routes, err := c.routes()
		if err != nil {
			return err
		}
		e.Routes = append(e.Routes, routes...)
	}
	return take(e)
}

func (c change) routes() (routes []fib.Route, _ error) {
	action, use := slices.Index(actionNames, c.Action), slices.Index(useNames, c.Use)
	switch {
	case action < 0:
		return nil, fmt.Errorf("there is no action %q; there are %s", c.Action, strings.Join(actionNames, ", "))
	case use < 0:
		return nil, fmt.Errorf("a label has no use %q; there are %s", c.Use, strings.Join(useNames[1:], ", "))
	case use > 0 && len(c.Prefixes) == 0:
		c.Prefixes = []netip.Prefix{{}}
	}
	for _, prefix := range c.Prefixes {
		route := fib.Route{
			Key: fib.Key{Table: c.Table, Prefix: prefix, Use: fib.LabelUse(use), Label: c.Label}, Action: fib.Action(action), Paths: c.Paths,
			OutLabel: c.OutLabel, Exact: c.Exact, Protected: c.Protected, MinNextHops: c.MinNextHops,
		}
		if err := route.Validate(); err != nil {
			return nil, err
		}
		routes = append(routes, route)
	}
	return routes, nil
}

// packed says that the part is gzip, as a recorder writes it.
func (p *part) packed() bool {
	var mark [2]byte
	_, err := p.file.ReadAt(mark[:], 0)
	return err == nil && mark == [2]byte{0x1f, 0x8b}
}
