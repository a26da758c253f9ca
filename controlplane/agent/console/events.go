package console

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

// EventFilter chooses events. The zero value takes all that are kept.
type EventFilter struct {
	Peer string
	// Prefix takes the events of the prefixes that overlap it.
	Prefix netip.Prefix
	// Last bounds the moves of prefixes, and the other events likewise, so that a storm of moves hides nothing.
	Last uint16
	// Follow goes on with new ones until the context ends. As JSON, each is then a line.
	Follow bool
}

func (f EventFilter) takes(e agentapi.Event) bool {
	return (f.Peer == "" || e.Peer == f.Peer) && (!f.Prefix.IsValid() || f.Prefix.Overlaps(e.Prefix))
}

// eventReader gathers the two lists of events until it has caught up, and then prints each as it comes.
type eventReader struct {
	*session
	filter   EventFilter
	caughtUp bool
	// These are by the name of the list.
	earlier map[string][]agentapi.Event
	lastID  map[string]uint64
}

var errDone = errors.New("done")

// ShowEvents lists what has lately happened, with the causes, the oldest first.
func (c Console) ShowEvents(ctx context.Context, filter EventFilter) error {
	return c.run(ctx, func(s *session) error {
		r := &eventReader{session: s, filter: filter, earlier: map[string][]agentapi.Event{}, lastID: map[string]uint64{}}
		err := gnmitree.Follow(ctx, s, []gnmitree.Path{gnmitree.At(agentapi.EventsPath), gnmitree.At(agentapi.MovesPath)}, r.take, r.printEarlier)
		if errors.Is(err, errDone) || r.caughtUp && ctx.Err() != nil {
			return nil //nolint:nilerr // being stopped ends a following
		}
		return err
	})
}

func (r *eventReader) take(at gnmitree.Path, text []byte) error {
	var e agentapi.Event
	if err := json.Unmarshal(text, &e); err != nil || len(at) == 0 {
		return fmt.Errorf("%q is not an event: %w", at, err)
	}
	list := at[0].GetName()
	missed := e.ID - r.lastID[list] - 1
	r.lastID[list] = e.ID
	if !r.caughtUp {
		if r.filter.takes(e) {
			r.earlier[list] = append(r.earlier[list], e)
		}
		return nil
	}
	if missed > 0 {
		r.print(agentapi.Event{Time: e.Time, Level: "warn", What: fmt.Sprintf("%d %s came too fast to be shown", missed, list)})
	}
	if r.filter.takes(e) {
		r.print(e)
	}
	return r.out.Flush()
}

func (r *eventReader) printEarlier() error {
	events := []agentapi.Event{}
	for _, name := range slices.Sorted(maps.Keys(r.earlier)) {
		list := r.earlier[name]
		if r.filter.Last > 0 {
			list = list[max(0, len(list)-int(r.filter.Last)):]
		}
		events = append(events, list...)
	}
	slices.SortStableFunc(events, func(a, b agentapi.Event) int { return a.Time.Compare(b.Time) })
	r.caughtUp, r.earlier = true, nil
	if r.json && !r.filter.Follow {
		return cmp.Or(writeJSON(r.session, map[string][]agentapi.Event{"events": events}), errDone)
	}
	for _, e := range events {
		r.print(e)
	}
	if r.filter.Follow {
		return r.out.Flush()
	}
	if len(events) == 0 {
		r.linef("No such event is kept.")
	}
	return errDone
}

func (r *eventReader) print(e agentapi.Event) {
	if r.json {
		_ = json.NewEncoder(r.out).Encode(e) // the writer keeps its first error
		return
	}
	line := e.What
	if e.Prefix.IsValid() {
		line = e.Prefix.String() + ": " + line
	} else if e.Peer != "" {
		line = e.Peer + ": " + line
	}
	if e.Cause != "" {
		line += ": " + e.Cause
	}
	var details []string
	for _, key := range slices.Sorted(maps.Keys(e.Details)) {
		if value := e.Details[key]; value != "" {
			details = append(details, key+" "+value)
		}
	}
	if details != nil {
		line += " (" + strings.Join(details, "; ") + ")"
	}
	r.linef("%s  %-5s %s", e.Time.Local().Format("2006-01-02 15:04:05.000"), e.Level, line)
}
