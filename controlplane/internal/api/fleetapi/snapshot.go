package fleetapi

import (
	"time"

	"github.com/headgate/headgate/internal/gnmitree"
)

// SnapshotPath has the pieces of a snapshot, by number, which is taken when they are asked for. No wildcard leads to it.
const SnapshotPath = "snapshots/snapshot/piece"

// LongestWindow bounds the time for which a snapshot measures the traffic.
const LongestWindow = time.Minute

// The names in a snapshot's folder, and the words that its scenario begins with.
const (
	ScenarioFile = "scenario.yaml"
	AgentsFolder = "agents"
	SnapshotMark = `Written by "headgate fleet snapshot"`
)

// Snapshot is the query for one that measures the traffic for so long, or with 0 not at all.
func Snapshot(window time.Duration) gnmitree.Path {
	path := gnmitree.At(SnapshotPath)
	return path[:len(path)-1].Keyed("window", window.String())
}

// Piece is a warning, or the next bytes of a file, or why there is no snapshot.
type Piece struct {
	File    string `json:"file,omitempty"`
	Data    []byte `json:"data,omitempty"`
	Warning string `json:"warning,omitempty"`
	Error   string `json:"error,omitempty"`
}
