package tree

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

const pieceBytes = 1 << 20

// snapshots takes one at a time, since each asks every agent.
func snapshots(ctx context.Context, pool agents.Pool) gnmitree.Branch {
	var taking sync.Mutex
	return gnmitree.Nested(fleetapi.SnapshotPath, "window", "number", func(window string) iter.Seq2[string, fleetapi.Piece] {
		return func(yield func(string, fleetapi.Piece) bool) {
			taking.Lock()
			pieces, err := takeSnapshot(ctx, pool, window)
			taking.Unlock()
			if err != nil {
				pieces = []fleetapi.Piece{{Error: err.Error()}}
			}
			for i, piece := range pieces {
				if !yield(strconv.Itoa(i+1), piece) {
					return
				}
			}
		}
	}).OnlyByName()
}

func takeSnapshot(ctx context.Context, pool agents.Pool, text string) (pieces []fleetapi.Piece, _ error) {
	window, err := time.ParseDuration(text)
	if err != nil || window < 0 || window > fleetapi.LongestWindow {
		return nil, fmt.Errorf("the window must be from 0s to %v, not %.40q", fleetapi.LongestWindow, text)
	}
	s, err := snapshot.Take(ctx, pool)
	var traffic snapshot.Traffic
	if err == nil && window > 0 {
		traffic, err = s.Measure(ctx, pool, window)
	}
	if err != nil {
		return nil, err
	}
	s.Describe(traffic, time.Now())
	for _, warning := range s.Warnings {
		pieces = append(pieces, fleetapi.Piece{Warning: warning})
	}
	for _, name := range slices.Sorted(maps.Keys(s.Files)) {
		for data := range slices.Chunk([]byte(s.Files[name]), pieceBytes) {
			pieces = append(pieces, fleetapi.Piece{File: name, Data: data})
		}
	}
	return pieces, nil
}
