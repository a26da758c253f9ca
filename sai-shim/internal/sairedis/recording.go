// Package sairedis reads the log of SAI calls that SONiC keeps as sairedis.rec.
//
// A line is time|op|TYPE:key|ATTR=value|..., or for a bulk call
// time|OP|TYPE||key|ATTR=value||key|.... The ids are those of the recording.
package sairedis

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

// ErrNotRecording means that a file is of another kind.
var ErrNotRecording = errors.New("it is not a sairedis recording")

const (
	maxLine = 256 << 20
	// maxFaults bad lines are reported, and the rest of the file is not read.
	maxFaults = 10
)

// Kind is the kind of an event.
type Kind uint8

// The kinds.
const (
	// Call is a create, remove or set that did not fail, or a get with its reply.
	Call Kind = iota
	// InitView starts a new state, which ApplyView puts in place of the old.
	InitView
	ApplyView
	// Wiring is a change to a LAG, a VLAN or the FDB.
	Wiring
)

// Event is one thing that the recording shows.
type Event struct {
	Kind Kind
	Line int
	// At is the time since the first line. It never goes back.
	At time.Duration
	// Call has only the attributes that are implemented. An interface's VLAN is given as its port.
	sai.Call
	Link *Link
}

// Link is a step on the way from an interface to its ports: from a LAG or a
// VLAN to a member, from a bridge port to its port, or from a MAC to a bridge port.
type Link struct {
	// ID is the object that makes the step. It is 0 for a MAC's.
	ID, From, To sai.ID
	MAC          fib.MAC
	// Disabled says that a LAG's member does not send.
	Disabled bool
}

// Warning is about something that did not stop the recording from being played.
type Warning struct {
	// Line is the first where it happened.
	Line    int    `json:"line"`
	Count   int    `json:"count"`
	Message string `json:"message"`
}

// Recording is a whole file.
type Recording struct {
	Events []Event
	// Skipped counts the creates, removes and sets of each type that is not played.
	Skipped map[string]int
	// Failed counts the creates, removes and sets that the recording shows to have failed.
	Failed   int
	Warnings []Warning
}

// Read reads a file, plain or gzipped. Its error names each bad line.
func Read(ctx context.Context, path string) (*Recording, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return read(ctx, path, file)
}

func read(ctx context.Context, name string, in io.Reader) (*Recording, error) {
	lines, err := newLines(in)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	p := &parser{Recording: Recording{Skipped: map[string]int{}}}
	var faults []error
	for len(faults) < maxFaults && ctx.Err() == nil && lines.Scan() {
		p.line++
		// Truncating a log in place leaves zeros where its start was.
		text := strings.Trim(lines.Text(), "\x00\ufeff \t")
		if lines.unended && text != "" && (p.stamped > 0 || isOneLine(text)) {
			p.parseLast(text)
		} else if err := p.parse(text); err != nil {
			faults = append(faults, fmt.Errorf("%s:%d: %w", name, p.line, err))
		}
	}
	switch err := lines.Err(); {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case p.stamped == 0 && len(faults) > 0:
		return nil, fmt.Errorf("%w; %w", faults[0], ErrNotRecording)
	case errors.Is(err, io.ErrUnexpectedEOF) && p.stamped > 0:
		p.warn("the gzip stream is cut short, and was read up to the cut")
	case errors.Is(err, bufio.ErrTooLong):
		faults = append(faults, fmt.Errorf("%s:%d: the line is longer than %d MB", name, p.line+1, maxLine>>20))
	case err != nil:
		faults = append(faults, fmt.Errorf("%s:%d: %w", name, p.line+1, err))
	case p.stamped == 0 && len(p.Warnings) == 0:
		return nil, fmt.Errorf("%s: the file is empty; %w", name, ErrNotRecording)
	}
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	p.commit()
	return &p.Recording, nil
}

// isOneLine says that a file with no newline is the start of a recording.
func isOneLine(text string) bool {
	stamp, _, _ := strings.Cut(text, "|")
	_, err := time.Parse(timeLayout, stamp)
	return err == nil
}

type lines struct {
	*bufio.Scanner
	// unended says that the line has no newline, and so is the last.
	unended bool
}

func newLines(in io.Reader) (*lines, error) {
	text, err := textfile.NewLogReader(in)
	if err != nil {
		return nil, err
	}
	l := &lines{Scanner: bufio.NewScanner(text)}
	l.Buffer(make([]byte, 1<<16), maxLine)
	searched := 0
	l.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		// A bulk line comes in many reads, and is searched only once.
		if i := bytes.IndexByte(data[searched:], '\n'); i >= 0 {
			end := searched + i
			searched = 0
			return end + 1, data[:end], nil
		}
		if searched = len(data); !atEOF || len(data) == 0 {
			return 0, nil, nil
		}
		l.unended, searched = true, 0
		return len(data), data, nil
	})
	return l, nil
}
