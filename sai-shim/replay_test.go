package saishim_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/publicdata"
	"github.com/headgate/headgate/internal/testbed"
	saishim "github.com/headgate/headgate/sai-shim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func replay(ctx context.Context, path, address string) error {
	recording, err := saishim.ReadRecording(ctx, path)
	if err != nil {
		return err
	}
	cfg := dataplane.Config{Address: address, DeviceID: testbed.DeviceID, ElectionID: 9, Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}
	cfg.Budget.Quiet = 50 * time.Millisecond
	_, err = recording.Replay(ctx, saishim.Options{Plane: cfg, Timeout: time.Minute})
	return err
}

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

func TestASwitchInUseIsNotTouched(t *testing.T) {
	target := testbed.Start(t, softswitch.Config{})
	controller := testbed.Control(t, target.Address())
	port := controller.Entry("port_macs", controller.Do("set_source_mac", testbed.N(7)), testbed.N(1))
	controller.Insert(port)
	if err := replay(t.Context(), "testdata/small.rec", target.Address()); !errors.Is(err, saishim.ErrTargetInUse) {
		t.Fatalf("the replay gives %v", err)
	}
	// This fails unless the entry is still there, and its controller still the primary.
	controller.Delete(port)
	if err := replay(t.Context(), "testdata/small.rec", target.Address()); err != nil {
		t.Errorf("an empty switch is refused: %v", err)
	}
}

// BenchmarkReplay is all that the command does with full.rec: reading it, starting a switch, and settling.
func BenchmarkReplay(b *testing.B) {
	path := publicdata.Path(b, "sairedis/full.rec")
	for b.Loop() {
		if err := replay(b.Context(), path, ""); err != nil {
			b.Fatal(err)
		}
	}
}
