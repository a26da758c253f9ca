package tune

import (
	"context"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	saishim "github.com/headgate/headgate/sai-shim"
)

func readSAI(ctx context.Context, path string) (*trace, error) {
	r, err := saishim.ReadRecording(ctx, path)
	if err != nil {
		return nil, err
	}
	changes, warnings, err := r.Changes(ctx)
	var events []recording.Event
	for _, c := range changes {
		events = append(events, recording.Event{At: c.At, Routes: c.Routes})
	}
	t := &trace{input: input{Name: path}, events: slices.Values(events)}
	t.Notes = append(t.Notes, "The routes are those of the recorded SAI calls, with the neighbours' host routes.")
	for _, w := range warnings {
		t.Notes = append(t.Notes, fmt.Sprintf("Line %d: %s.", w.Line, w))
	}
	return t, err
}
