// Package saishim puts the Switch Abstraction Interface on top of the budgeted
// data plane. This package plays the recordings that SONiC keeps of its SAI
// calls; the C library is built from the folder libsai.
package saishim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/sai-shim/internal/playback"
	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/sairedis"
	"github.com/headgate/headgate/sai-shim/internal/target"
)

var (
	// ErrNotRecording means that a file is of another kind.
	ErrNotRecording = sairedis.ErrNotRecording
	// ErrTargetInUse means that the switch has table entries, and [Options.Overwrite] is not set.
	ErrTargetInUse = errors.New("the target has table entries, which a replay would replace")
)

// Recording is a sairedis recording, held in memory.
type Recording struct{ file *sairedis.Recording }

// ReadRecording reads a file, plain or gzipped. Its error names each bad line.
func ReadRecording(ctx context.Context, path string) (*Recording, error) {
	file, err := sairedis.Read(ctx, path)
	if err != nil {
		return nil, err
	}
	return &Recording{file}, nil
}

// Options says where and how a recording is replayed.
type Options struct {
	// Plane names the target and the budget. With no address, an embedded switch
	// is started for the replay. The interfaces are the recording's.
	Plane dataplane.Config
	// Overwrite allows a target that has table entries. Plane.ReplacePipeline does too.
	Overwrite bool
	// Strict refuses the groups and members that a chip of the budget's size would.
	Strict bool
	// Timeout bounds the wait for the target to answer. 0 means ten seconds.
	Timeout time.Duration
}

// Report is what a recording leaves, and what became of it.
type Report struct {
	// These count the SAI objects that the recording creates and does not
	// remove, whether or not they could be played.
	Routes     int `json:"routes"`
	NextHops   int `json:"next_hops"`
	Groups     int `json:"groups"`
	Members    int `json:"members"`
	Neighbors  int `json:"neighbors"`
	Interfaces int `json:"interfaces"`
	InSegments int `json:"in_segments"`
	// Skipped counts the creates, removes and sets of each other type of object.
	Skipped map[string]int `json:"skipped"`
	// NotPlayed counts the objects that are left and that the switch was not
	// given, such as the routes of other virtual routers.
	NotPlayed int `json:"not_played"`
	// Assumed counts the stand-ins for objects that a rotated file does not create.
	Assumed int `json:"assumed"`
	// Failed counts the calls that the recording shows to have failed, which are left out.
	Failed int `json:"failed"`
	// TableFull counts the calls that the replay refused for want of room.
	TableFull int       `json:"table_full"`
	Warnings  []Warning `json:"warnings"`
	// Switch is the data plane once it has settled. Its routes include the neighbours' host routes.
	Switch fib.Summary `json:"switch"`
}

// Warning is about something that did not stop the recording from being played.
type Warning struct {
	// Line is the first where it happened, and Count how often it did.
	Line    int    `json:"line"`
	Count   int    `json:"count"`
	Message string `json:"message"`
}

// String leaves out the line.
func (w Warning) String() string {
	if w.Count > 1 {
		return fmt.Sprintf("%s (%d times)", w.Message, w.Count)
	}
	return w.Message
}

func warningsOf(r playback.Result) []Warning {
	warnings := make([]Warning, len(r.Warnings))
	for i, w := range r.Warnings {
		warnings[i] = Warning(w)
	}
	return warnings
}

// Replay plays the recording as fast as it can, waits until the switch has
// settled, and leaves a named one forwarding.
func (r *Recording) Replay(ctx context.Context, o Options) (*Report, error) {
	timeout := cmp.Or(o.Timeout, 10*time.Second)
	if o.Plane.Address == "" {
		stop, err := embed(ctx, &o.Plane)
		if err != nil {
			return nil, err
		}
		defer stop()
	} else if !o.Overwrite && !o.Plane.ReplacePipeline {
		if err := checkUnused(ctx, o.Plane, timeout); err != nil {
			return nil, err
		}
	}
	if o.Strict {
		o.Plane.Budget.Tolerance = 0
	}
	t, err := target.Connect(ctx, o.Plane, timeout)
	if err != nil {
		return nil, err
	}
	defer t.Close()
	size := min(cmp.Or(o.Plane.Budget.GroupSize, sai.LargestGroup), sai.LargestGroup)
	played, err := playback.Play(ctx, r.file, playback.Options{Plane: t, Switch: sai.Config{GroupSize: size, Strict: o.Strict}})
	if err != nil {
		return nil, err
	}
	status, err := t.Settle(ctx)
	if err != nil {
		return nil, err
	}
	left := played.Left
	return &Report{
		Routes: left[sai.TypeRoute], NextHops: left[sai.TypeNextHop], Groups: left[sai.TypeGroup], Members: left[sai.TypeMember],
		Neighbors: left[sai.TypeNeighbor], Interfaces: left[sai.TypeInterface], InSegments: left[sai.TypeInSegment],
		Skipped: maps.Clone(r.file.Skipped), NotPlayed: played.NotPlayed, Assumed: played.Assumed, Failed: r.file.Failed, TableFull: played.TableFull,
		Warnings: warningsOf(played), Switch: status.Summary,
	}, nil
}

func checkUnused(ctx context.Context, cfg dataplane.Config, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	inUse, err := target.InUse(ctx, cfg)
	if inUse {
		return fmt.Errorf("%s: %w", cfg.Address, ErrTargetInUse)
	}
	return err
}

// embed starts a switch on loopback, and points cfg at it.
func embed(ctx context.Context, cfg *dataplane.Config) (stop func(), _ error) {
	sw, err := softswitch.New(softswitch.Config{})
	if err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		sw.Close()
		return nil, err
	}
	var serving sync.WaitGroup
	// A switch that fails shows as a target that does not answer.
	serving.Go(func() { _ = sw.Serve(listener) })
	cfg.Address, cfg.DeviceID, cfg.TLS = listener.Addr().String(), 1, nil
	return func() { sw.Close(); serving.Wait() }, nil
}
