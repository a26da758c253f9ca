package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/fabric/capture"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

const (
	// mostKept bounds the packets that did not arrive, and apart from them those that did.
	mostKept = 100
	// mostLog is how much of the end of each log is kept, at least.
	mostLog = 256 << 10
)

// evidence is what a run keeps, in case it fails. Its methods do nothing for nil.
type evidence struct {
	files    capture.Folder
	progress tail
	logs     []tail
	// lost and arrived are of the measurement in hand. Once one has broken a check, they are in the files.
	lost, arrived     []capture.Way
	hasPackets, whole bool
	err               error
}

// A tail is the end of a log.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(line []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.text = append(t.text, line...); len(t.text) > 2*mostLog {
		_, rest, _ := bytes.Cut(t.text[len(t.text)-mostLog:], []byte("\n"))
		t.text = append([]byte("(earlier lines are left out)\n"), rest...)
	}
	return len(line), nil
}

// logger returns a switch's, or nil. Only on bmv2 does it keep the debug level, at which other programs' output comes.
func (f *fabric) logger(id topology.NodeID) *slog.Logger {
	var handlers []slog.Handler
	if f.Logger != nil {
		handlers = append(handlers, f.Logger.With("node", f.Nodes[id].Name).Handler())
	}
	if e := f.evidence; e != nil {
		level := map[Target]slog.Level{BMv2: slog.LevelDebug}[f.Target]
		handlers = append(handlers, slog.NewTextHandler(&e.logs[id], &slog.HandlerOptions{Level: level}))
	}
	if handlers == nil {
		return nil
	}
	return slog.New(slog.NewMultiHandler(handlers...))
}

func (e *evidence) beginMeasurement() {
	if e != nil {
		e.lost, e.arrived = nil, nil
	}
}

func (e *evidence) note(fl *flow, p scenario.Path) {
	if e == nil || e.hasPackets {
		return
	}
	ways := &e.lost
	if p.End == scenario.Accepted {
		ways = &e.arrived
	}
	if len(*ways) == mostKept || p.End == scenario.Accepted && len(p.Links) == 0 {
		return
	}
	way := capture.Way{Path: scenario.Path{To: p.To, Nodes: slices.Clone(p.Nodes), End: p.End}, Frames: [][]byte{fl.frame}}
	for i, id := range p.Nodes {
		at := slices.IndexFunc(fl.hops, func(h hop) bool { return h.node == id })
		if at >= 0 && len(fl.hops[at].out) > 0 && slices.Index(p.Nodes, id) == i {
			way.Frames = append(way.Frames, fl.hops[at].out[0].Data)
		}
	}
	*ways = append(*ways, way)
}

// keepPackets takes those of the last measurement, once.
func (f *fabric) keepPackets(moment string) {
	if e := f.evidence; e != nil && !e.hasPackets {
		heading := fmt.Sprintf("Packets of the measurement %s: up to %d that did not arrive, and then as many that did.", moment, mostKept)
		e.hasPackets, e.err = true, errors.Join(e.err, e.files.AddPackets(f.Topology, heading, time.Now(), slices.Concat(e.lost, e.arrived)))
	}
}

// keepTables takes every switch's routes and file, once. One that does not answer has the reason in their place.
func (f *fabric) keepTables(ctx context.Context, moment string) {
	e := f.evidence
	if e == nil || e.whole {
		return
	}
	e.whole = true
	for _, id := range f.all() {
		name, n := f.Nodes[id].Name, &f.nodes[id]
		text, err := f.routeTable(ctx, id)
		if err != nil {
			text += fmt.Sprintln("They cannot be read:", err)
		}
		if e.files[filepath.Join("tables", name+".txt")] = fmt.Appendf(nil, "The routes of %s, %s.\n\n%s", name, moment, text); n.body != "" {
			e.files[filepath.Join("agents", name+".yaml")] = []byte(n.head + n.body)
		}
	}
}

func (f *fabric) routeTable(ctx context.Context, id topology.NodeID) (text string, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if f.halted(id) {
		return "It has halted.\n", nil
	} else if !f.hasAgent(id) {
		return f.backing.routes(ctx, id)
	}
	var b strings.Builder
	err = console.Console{API: f.nodes[id].apiAddress(), Out: &b}.ShowRoutes(ctx)
	return b.String(), err
}

// write follows the fabric's end.
func (e *evidence) write(t *topology.Topology, dir string) error {
	e.files[filepath.Join("logs", "lab.txt")] = e.progress.text
	for id := range e.logs {
		e.files[filepath.Join("logs", t.Nodes[id].Name+".log")] = e.logs[id].text
	}
	return errors.Join(e.err, e.files.Write(dir))
}
