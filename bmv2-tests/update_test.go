package bmv2tests

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

const nextVersion = "next"

// nextPipeline is the platform's under another version, with its P4Info as text.
func nextPipeline(t *testing.T, platform fib.Platform) *dataplane.Pipeline {
	info := proto.CloneOf(testbed.Catalog(t, platform).Info)
	info.PkgInfo.Version = nextVersion
	text, err := prototext.Marshal(info)
	must(t, err)
	_, deviceConfig := testbed.Pipeline(t, platform)
	return &dataplane.Pipeline{P4Info: text, DeviceConfig: deviceConfig}
}

func p4infoIn(t *testing.T, target testbed.Target) *p4rt.P4Info {
	got, err := testbed.Dial(t, target.Address()).RPC.GetForwardingPipelineConfig(t.Context(), &p4rt.GetForwardingPipelineConfigRequest{
		DeviceId: testbed.DeviceID, ResponseType: p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	must(t, err)
	return got.GetConfig().GetP4Info()
}

func isUpdated(t *testing.T, target testbed.Target) bool {
	return p4infoIn(t, target).GetPkgInfo().GetVersion() == nextVersion
}

func TestACompatiblePipelineIsUpdatedOnlyOnRequest(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{})
		d := drive(t, target, cfg)
		d.want([]int{1, 3})
		restart := func() {
			d.stop()
			cfg.ElectionID += 2
			d = drive(t, target, cfg)
			d.want([]int{1, 3})
		}
		cfg.Pipeline, cfg.ReplacePipeline = nextPipeline(t, profile.Platform), true
		if restart(); isUpdated(t, target) {
			t.Fatal("leave to replace a foreign pipeline has replaced a compatible one")
		}
		cfg.UpdatePipeline, cfg.ReplacePipeline = true, false
		underTraffic(t, d, 1, restart)
		var forgotten uint64
		if testbed.OnBMv2 { // which does not carry its meters over
			forgotten = meterCells + v1modelMeterCells
		}
		if s := d.Status(); !isUpdated(t, target) || s.Updates > forgotten {
			t.Errorf("the pipeline is updated: %v; the tables had to be written again: %+v", isUpdated(t, target), s.Link)
		}
		d.splits(1, 3)
	}, fib.Tofino)
}

func startStratum(t *testing.T) (testbed.Target, dataplane.Config) {
	profile, err := fib.ProfileNamed("tofino")
	must(t, err)
	target := testbed.StartEmbedded(t, softswitch.Config{Like: fib.Tofino})
	cfg := planeConfig(target)
	cfg.Profile, cfg.Pipeline = profile, &dataplane.Pipeline{}
	cfg.Pipeline.P4Info, cfg.Pipeline.DeviceConfig = testbed.Pipeline(t, fib.Tofino)
	return target, cfg
}

func TestAnUpdateWipesStratumOnlyWithLeave(t *testing.T) {
	target, cfg := startStratum(t)
	d := drive(t, target, cfg)
	d.want([]int{1, 3})
	d.stop()
	cfg.ElectionID, cfg.Pipeline, cfg.UpdatePipeline = 2, nextPipeline(t, fib.Tofino), true
	plane, err := dataplane.New(cfg)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := plane.Run(ctx); !errors.Is(err, dataplane.ErrPipelineNotUpdated) || !strings.Contains(err.Error(), "wipes the switch") || isUpdated(t, target) {
		t.Fatalf("Run returns %v", err)
	}
	d.splits(1, 3)
	cfg.ElectionID, cfg.ReplacePipeline = 3, true
	d = drive(t, target, cfg)
	d.want([]int{3, 1})
	if d.splits(3, 1); !isUpdated(t, target) {
		t.Error("the old pipeline is still in")
	}
}

func TestStratumIsGivenAP4InfoThatItCanLoadAgain(t *testing.T) {
	target, cfg := startStratum(t)
	drive(t, target, cfg).want([]int{1})
	hasDefault := func(table *p4rt.Table) bool { return table.GetInitialDefaultAction() != nil }
	compiled, given := testbed.Catalog(t, fib.Tofino).Info.GetTables(), p4infoIn(t, target).GetTables()
	if !slices.ContainsFunc(compiled, hasDefault) || slices.ContainsFunc(given, hasDefault) || len(given) != len(compiled) {
		t.Errorf("the compiler's initial_default_action should be left out, and no table: %v", given)
	}
}
