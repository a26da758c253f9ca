package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane/fib"
	saishim "github.com/headgate/headgate/sai-shim"
)

// A trace is the input, ready to be replayed.
type trace struct {
	input
	events []recording.Event
	flows  []flow
	// profile is that of the switch that was recorded, or empty.
	profile string
}

// check refuses what a switch of the profile could not take, which a replay would pass over.
func (t *trace) check(profile fib.Profile) (err error) {
	for _, e := range t.events {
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

func load(ctx context.Context, o Options) (t *trace, err error) {
	if o.Storm != "" {
		t, err = storm(o)
	} else {
		t, err = readFile(ctx, o.File)
	}
	if err != nil {
		return nil, err
	}
	return t, t.finish(o)
}

// finish counts what the events hold, and adds the traffic.
func (t *trace) finish(o Options) (err error) {
	seen := map[fib.Key]bool{}
	for _, e := range t.events {
		t.Changes, t.Seconds = t.Changes+len(e.Routes), e.At.Seconds()
		for _, r := range e.Routes {
			seen[r.Key] = true
		}
	}
	if t.Prefixes = len(seen); t.Prefixes == 0 {
		return fmt.Errorf("%s holds no route", t.Name)
	}
	if o.Traffic != "" {
		err = t.addTraffic(o.Traffic, seen)
	}
	return err
}

func readFile(ctx context.Context, path string) (*trace, error) {
	r, err := recording.Read(path)
	if errors.Is(err, recording.ErrNotRecording) {
		t, err := readSAI(ctx, path)
		if errors.Is(err, saishim.ErrNotRecording) {
			return readMRT(ctx, path)
		}
		return t, err
	} else if err != nil {
		return nil, err
	}
	t := &trace{input: input{Name: strings.Join(r.Files, " and ")}, events: r.Events, profile: r.Profile}
	if r.CutOff {
		t.Notes = append(t.Notes, "The recording is cut off, and was read up to the cut.")
	}
	return t, nil
}
