package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane/fib"
	saishim "github.com/headgate/headgate/sai-shim"
)

// A trace is the input, ready to be replayed.
type trace struct {
	input
	// events may reuse an event's memory for the next.
	events iter.Seq[recording.Event]
	// paths counts those of all changes, which is about what a replay costs.
	paths int
	flows []flow
	// profile is that of the switch that was recorded, or empty.
	profile string
}

// check refuses what a switch of the profile could not take, which a replay would pass over.
func (t *trace) check(profile fib.Profile) (err error) {
	for e := range t.events {
		for _, r := range e.Routes {
			err = cmp.Or(err, profile.Check(r))
		}
		if e.Slices != nil && len(*e.Slices) > 0 {
			err = cmp.Or(err, profile.CheckLabels())
			for _, s := range *e.Slices {
				err = cmp.Or(err, s.Validate())
			}
		}
		if err != nil {
			return fmt.Errorf("%s, at %s: %w", t.Name, e.At, err)
		}
	}
	return nil
}

// load returns the orders of the input. A file has one.
func load(ctx context.Context, o Options) ([]*trace, error) {
	if o.Storm != "" {
		return stormOrders(o)
	}
	if o.Orders > 1 {
		return nil, errors.New("--orders is for a storm or a scenario; a recording has only the order in which it happened")
	}
	read := func() (*trace, error) { return readFile(ctx, o.File) }
	if o.FPM != "" {
		read = func() (*trace, error) { return listenToFPM(ctx, o.FPM, o.ListenFor) }
	}
	t, err := read()
	if err != nil {
		return nil, err
	}
	return []*trace{t}, t.finish(o)
}

// finish counts what the events hold, and adds the traffic.
func (t *trace) finish(o Options) (err error) {
	seen := map[fib.Key]bool{}
	for e := range t.events {
		t.Changes, t.Seconds = t.Changes+len(e.Routes), e.At.Seconds()
		for _, r := range e.Routes {
			seen[r.Key], t.paths = true, t.paths+len(r.Paths)
		}
	}
	t.Prefixes = len(seen)
	if t.Prefixes == 0 {
		return fmt.Errorf("%s holds no route", t.Name)
	}
	if o.Traffic != "" {
		err = t.addTraffic(o.Traffic, func(k fib.Key) bool { return seen[k] })
	}
	return err
}

func readFile(ctx context.Context, path string) (*trace, error) {
	r, err := recording.Read(path)
	if errors.Is(err, recording.ErrNotRecording) {
		t, err := readFPM(ctx, path)
		if errors.Is(err, errNotFPM) {
			t, err = readSAI(ctx, path)
		}
		if errors.Is(err, saishim.ErrNotRecording) {
			return readMRT(ctx, path)
		}
		return t, err
	} else if err != nil {
		return nil, err
	}
	t := &trace{input: input{Name: strings.Join(r.Files, " and ")}, events: slices.Values(r.Events), profile: r.Profile}
	if r.CutOff {
		t.Notes = append(t.Notes, "The recording is cut off, and was read up to the cut.")
	}
	return t, nil
}
