// Package events keeps the latest of what an agent logs, whatever the level of its log, and lets that level change.
package events

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
)

const (
	// Kept is how many events are.
	Kept = 2000
	// longestText bounds each part of one, in characters.
	longestText = 1000
)

// Journal is the events, and the level of the log.
type Journal struct {
	Level slog.LevelVar

	mu     sync.Mutex
	events []entry
	count  uint64
}

// An entry has its details in a list, since a map would be most of its size.
type entry struct {
	agentapi.Event
	details []detail
}

type detail struct{ key, text string }

// Logger returns one that feeds the journal and, from the journal's level up, a handler.
// That level starts as the handler's own.
func (j *Journal) Logger(to slog.Handler) *slog.Logger {
	j.Level.Set(slog.LevelError)
	for _, level := range []slog.Level{slog.LevelWarn, slog.LevelInfo, slog.LevelDebug} {
		if to.Enabled(context.Background(), level) {
			j.Level.Set(level)
		}
	}
	return slog.New(handler{journal: j, to: to})
}

// Events returns those that are kept, the oldest first.
func (j *Journal) Events() []agentapi.Event {
	j.mu.Lock()
	defer j.mu.Unlock()
	oldest := 0
	if len(j.events) == Kept {
		oldest = int(j.count % Kept)
	}
	events := make([]agentapi.Event, len(j.events))
	for i := range events {
		e := j.events[(oldest+i)%Kept]
		e.Details = make(map[string]string, len(e.details))
		for _, d := range e.details {
			e.Details[d.key] = d.text
		}
		events[i] = e.Event
	}
	return events
}

func (j *Journal) add(e entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.events) < Kept {
		j.events = append(j.events, entry{})
	}
	e.ID = j.count + 1
	j.events[j.count%Kept] = e
	j.count++
}

type handler struct {
	journal *Journal
	to      slog.Handler
	attrs   []slog.Attr
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= min(slog.LevelInfo, h.journal.Level.Level())
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.journal, h.to.WithAttrs(attrs), slices.Concat(h.attrs, attrs)}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.journal, h.to.WithGroup(name), h.attrs}
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	if r.Level >= slog.LevelInfo {
		h.journal.add(h.event(r))
	}
	if r.Level < h.journal.Level.Level() {
		return nil
	}
	return h.to.Handle(ctx, r)
}

func (h handler) event(r slog.Record) entry {
	e := entry{Event: agentapi.Event{Time: r.Time, Level: strings.ToLower(r.Level.String()), What: clip(r.Message)}}
	take := func(a slog.Attr) bool {
		switch text := clip(a.Value.Resolve().String()); {
		case a.Key == "peer":
			e.Peer = text
		case a.Key == "prefix" && e.Prefix.UnmarshalText([]byte(text)) == nil:
		case e.Cause == "" && slices.Contains([]string{"reason", "cause", "error", "problem", "fault"}, a.Key):
			e.Cause = text
		default:
			e.details = append(e.details, detail{a.Key, text})
		}
		return true
	}
	for _, a := range h.attrs {
		take(a)
	}
	r.Attrs(take)
	return e
}

func clip(text string) string {
	if len(text) <= longestText {
		return text
	}
	return fmt.Sprintf("%.*s", longestText, text)
}
