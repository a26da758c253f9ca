package recording

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
)

func randomEvent(rng *rand.Rand) Event {
	hop := fib.NextHop{Port: fib.Port(rng.IntN(4)), MAC: fib.MAC{2}}
	if rng.IntN(10) == 0 {
		return Event{NextHop: &hop, Up: rng.IntN(2) == 0}
	}
	route := fib.Route{Key: fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(rng.IntN(50))}), 16)}, Action: fib.Action(rng.IntN(4))}
	if route.Action == fib.Forward {
		route.Paths = []fib.Path{{NextHop: hop, Weight: 1 + rng.Uint64N(1<<60)}}
	}
	return Event{Routes: []fib.Route{route}}
}

// record writes n events, a hundred to a flush.
func record(t *testing.T, path string, maxSize int64, n int) (events []Event) {
	t.Helper()
	r, err := NewRecorder(path, maxSize, "pins")
	if err != nil {
		t.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range n {
		events = append(events, randomEvent(rng))
		if r.Record(events[i]); i%100 == 99 {
			err = errors.Join(err, r.flush())
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := errors.Join(err, r.Run(ctx)); err != nil {
		t.Fatal(err)
	}
	return events
}

func read(t *testing.T, path string) *Recording {
	t.Helper()
	r, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	for i := range r.Events {
		r.Events[i].At = 0
	}
	return r
}

func finalRoutes(events []Event) map[fib.Key]fib.Route {
	r := newState()
	for _, e := range events {
		r.follow(e)
	}
	return r.routes
}

func TestARecordingReadsBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fib.gz")
	if want, got := record(t, path, 1<<20, 250), read(t, path); !reflect.DeepEqual(got.Events, want) || got.CutOff {
		t.Errorf("read %d events for %d, cut off %v", len(got.Events), len(want), got.CutOff)
	}
}

func TestTheSizeIsCappedAndTheNewestKept(t *testing.T) {
	const maxSize = 20_000
	path := filepath.Join(t.TempDir(), "fib.gz")
	want, got := record(t, path, maxSize, 5000), read(t, path)
	for _, name := range got.Files {
		if info, err := os.Stat(name); err != nil || info.Size() > maxSize/2 {
			t.Errorf("%s is too large, or %v", name, err)
		}
	}
	if len(got.Files) != 2 || len(got.Events) >= len(want) || !reflect.DeepEqual(finalRoutes(got.Events), finalRoutes(want)) {
		t.Fatalf("%d events in %v do not end in the recorded state", len(got.Events), got.Files)
	}
	if kept := len(got.Events) - 5; !reflect.DeepEqual(got.Events[5:], want[len(want)-kept:]) {
		t.Error("after the opening state, the events are not the newest ones")
	}
}

func TestACutOffRecordingIsReadUpToTheCut(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fib.gz")
	want := record(t, path, 1<<20, 300)
	info, _ := os.Stat(path)
	if err := os.Truncate(path, info.Size()-100); err != nil {
		t.Fatal(err)
	}
	if got := read(t, path); !got.CutOff || len(got.Events) < 200 || !reflect.DeepEqual(got.Events, want[:len(got.Events)]) {
		t.Errorf("read %d events, cut off %v", len(got.Events), got.CutOff)
	}
}

func TestVersion1Opens(t *testing.T) {
	r, err := Read("testdata/v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	if e := r.Events; len(e) != 4 || len(e[0].Routes) != 3 || e[0].Routes[1].Paths[1].Weight != 300 || *e[2].Port != 2 || e[3].At.Seconds() != 9 {
		t.Errorf("read %+v", e)
	}
}

func TestBadFilesAreNamedAndKept(t *testing.T) {
	const head = `{"format":"headgate-recording","version":1}` + "\n"
	for text, want := range map[string]string{
		"name: du1\n": "f: it is not a Headgate recording",
		`{"format":"headgate-recording","version":3}`:                               "f: it is a recording of version 3",
		head + `{"t":2}` + "\n" + `{"t":1}`:                                         "f:3: the time 1 is",
		head + `{"t":1,"routes":[]}`:                                                `f:2: unknown field "routes"`,
		head + `{"t":1,"changes":[{"prefixes":["10.0.0.0/8"],"action":"forward"}]}`: "f:2: a route has paths if it forwards",
	} {
		path := filepath.Join(t.TempDir(), "f")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("reading %q: %v", text, err)
		}
		if strings.HasPrefix(text, head) {
			continue
		}
		_, err := NewRecorder(path, 1<<20, "")
		if kept, _ := os.ReadFile(path); err == nil || string(kept) != text {
			t.Errorf("recording over %q: %v", text, err)
		}
	}
}

func TestARecordingThatIsCutOffAnywhereIsRecordedOver(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fib.gz")
	record(t, path, 1<<20, 1)
	whole, _ := os.ReadFile(path)
	for size := range whole {
		if err := os.WriteFile(path, whole[:size], 0o600); err != nil {
			t.Fatal(err)
		}
		// What the cut has spared comes first.
		want, got := record(t, path, 1<<20, 1), read(t, path).Events
		if len(got) == 0 || !reflect.DeepEqual(got[len(got)-1:], want) {
			t.Fatalf("after a cut at %d bytes it reads %v", size, got)
		}
	}
}

// run is one life of an agent, which asks for these and is then released.
func run(t *testing.T, path string, events ...Event) {
	t.Helper()
	r, err := NewRecorder(path, 1<<20, "pins")
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range events {
		r.Record(e)
	}
	r.Release()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.Run(ctx); err != nil {
		t.Fatal(err)
	}
}

func changeOf(prefix string, action fib.Action) Event {
	return Event{Routes: []fib.Route{{Key: fib.Key{Prefix: netip.MustParsePrefix(prefix)}, Action: action}}}
}

func TestRestartsLoseNothing(t *testing.T) {
	path, port := filepath.Join(t.TempDir(), "fib.gz"), new(fib.Port(3))
	kept, gone := changeOf("10.1.0.0/16", fib.Drop), changeOf("10.2.0.0/16", fib.Drop)
	run(t, path, kept, gone, Event{Port: port})
	run(t, path, kept)
	run(t, path, kept)
	want := []Event{kept, gone, {Port: port}, {Port: port, Up: true}, kept, changeOf("10.2.0.0/16", fib.Remove), kept}
	if got := read(t, path); !reflect.DeepEqual(got.Events, want) || got.Profile != "pins" {
		t.Errorf("read %+v", got)
	}
}

func TestARecordingOfVersion1IsContinued(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fib.gz")
	old, err := os.ReadFile("testdata/v1.jsonl")
	if err := errors.Join(err, os.WriteFile(path, old, 0o600)); err != nil {
		t.Fatal(err)
	}
	before, added := read(t, path).Events, changeOf("10.99.0.0/16", fib.Drop)
	run(t, path, added)
	got := read(t, path).Events
	if !reflect.DeepEqual(got[:min(len(got), len(before))], before) || !reflect.DeepEqual(finalRoutes(got), finalRoutes([]Event{added})) {
		t.Errorf("read %+v", got)
	}
}

func TestLabelsAndSliceSetsAreRecorded(t *testing.T) {
	path, paths := filepath.Join(t.TempDir(), "fib.gz"), []fib.Path{{NextHop: fib.NextHop{Port: 1, Label: 20}, Weight: 1}}
	want := []Event{
		{Routes: []fib.Route{
			{Key: fib.Key{Use: fib.Start, Label: 16}, Paths: paths, OutLabel: 16, Exact: true},
			{Key: fib.Key{Use: fib.Start, Label: 17}, Paths: paths, OutLabel: 17, Exact: true},
			{Key: fib.Key{Use: fib.End, Label: 18}, Action: fib.Local},
			{Key: fib.Key{Table: 8, Prefix: netip.MustParsePrefix("10.0.0.0/8")}, Paths: paths},
		}},
		{Slices: &[]fib.SliceSet{{ID: 1, Prefixes: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Labels: []fib.SliceLabel{{Label: 16, Weight: 2}}}}},
		{Slices: &[]fib.SliceSet{}},
	}
	run(t, path, want...)
	if got := read(t, path).Events; !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v", got)
	}
}
