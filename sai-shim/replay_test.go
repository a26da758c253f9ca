package saishim_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/publicdata"
	saishim "github.com/headgate/headgate/sai-shim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The recording has two groups, and the budget one.
func ExampleRecording_Replay() {
	recording, err := saishim.ReadRecording(context.Background(), "testdata/small.rec")
	if err != nil {
		panic(err)
	}
	cfg := dataplane.Config{Profile: fib.Profiles()[0], Budget: fib.Budget{Groups: 1, GroupSize: 64}}
	report, err := recording.Replay(context.Background(), saishim.Options{Plane: cfg})
	if err != nil {
		panic(err)
	}
	fmt.Printf("%d routes in %d groups; the switch holds %d\n", report.Routes, report.Groups, report.Switch.Resource(fib.Groups).Used)
	// Output: 4 routes in 2 groups; the switch holds 1
}

// BenchmarkReplay is all that the command does with full.rec: reading it, starting a switch, and settling.
func BenchmarkReplay(b *testing.B) {
	path := publicdata.Path(b, "sairedis/full.rec")
	cfg := dataplane.Config{Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}
	cfg.Budget.Quiet = 50 * time.Millisecond
	for b.Loop() {
		recording, err := saishim.ReadRecording(b.Context(), path)
		if err == nil {
			_, err = recording.Replay(b.Context(), saishim.Options{Plane: cfg})
		}
		if err != nil {
			b.Fatal(err)
		}
	}
}
