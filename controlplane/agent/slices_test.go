package agent_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/tlsfile/tlstest"
)

// The labels of the slices for the block b, which has prefix 0 and lies behind port 1.
const redToB, blueToB = 1001, 2025

// slicedRig is the block du1, with BGP's route to b in the switch.
func slicedRig(t *testing.T, heartbeatTimeout string, edits ...string) *rig {
	r := newRig(t, 2, softswitch.Config{})
	r.check(os.WriteFile(filepath.Join(filepath.Dir(r.path), "fabric.yaml"), []byte(`first-label: 1000
probe-interval: 0s
heartbeat-timeout: `+heartbeatTimeout+`
quota: {groups: 1, members: 8}
blocks: [{name: du1}, {name: b, prefixes: [100.0.0.0/24]}, {name: c}]
slices: [{name: red}, {name: blue}]
`), 0o600))
	r.edit("ports:", "slicing: {fabric: fabric.yaml, links: [{port: 1, block: b, gbps: 100}, {port: 2, block: c, gbps: 100}]}\n"+strings.Join(edits, "")+"ports:")
	return r
}

func (r *rig) routeToB() {
	r.connect(1).announce(0, prefixes(0, 1)).end()
	r.connect(2).end()
	r.settle(1)
}

func programAt(name string) gnmitree.Path {
	return gnmitree.At(slicespec.ProgramPath).Keyed("name", name)
}

func sliceAt(name string) gnmitree.Path { return gnmitree.At(slicespec.StatusPath).Keyed("name", name) }

func (r *rig) as(name string) context.Context {
	return metadata.AppendToOutgoingContext(r.Context(), gnmitree.UserKey, slicespec.UserPrefix+name)
}

func startAt(label, weight int) json.RawMessage {
	return fmt.Appendf(nil, `{"format":1,"labels":[{"label":%d,"start":[{"port":1,"weight":%d},{"port":2,"weight":1}]}]}`, label, weight)
}

func (r *rig) programBoth() {
	r.Helper()
	r.check(gnmitree.Update(r.as("red"), r.api, programAt("red"), startAt(redToB, 1)))
	r.check(gnmitree.Update(r.as("blue"), r.api, programAt("blue"), startAt(blueToB, 1)))
}

func (r *rig) evict(name string, evicted bool) error {
	return gnmitree.Update(r.Context(), r.api, sliceAt(name).Child(slicespec.EvictedMember), evicted)
}

func (r *rig) slice(name string) slicespec.Status {
	r.Helper()
	s, err := gnmitree.One[slicespec.Status](r.Context(), r.api, sliceAt(name))
	r.check(err)
	return s
}

// awaitLabels waits until the flows to b leave with just these labels, where 0 is none.
func (r *rig) awaitLabels(want ...uint32) {
	r.Helper()
	r.await(fmt.Sprint("the labels ", want), func() bool {
		got := map[uint32]bool{}
		for range 100 {
			var label uint32
			if out := r.emit(prefix(0).Addr().Next()); out == nil {
				r.Fatal("a packet was lost")
			} else if d := out.Data; d[12] == 0x88 {
				label = uint32(d[14])<<12 | uint32(d[15])<<4 | uint32(d[16])>>4
			}
			got[label] = true
		}
		return slices.Equal(slices.Sorted(maps.Keys(got)), want) && r.summary().Settled
	})
}

func TestASliceHarmsOnlyItself(t *testing.T) {
	r := slicedRig(t, "1h").start()
	r.routeToB()
	r.awaitLabels(0)
	r.programBoth()
	r.awaitLabels(redToB, blueToB)
	r.contains(r.showPrefix(0), "the slices carry it")
	if groups := r.usage().Groups; groups != 1 {
		t.Errorf("the switch has %d groups, where the slices could share one", groups)
	}

	before := get[agentapi.Target](r, agentapi.TargetPath).Updates
	for _, c := range []struct {
		at    gnmitree.Path
		value json.RawMessage
		code  codes.Code
		want  string
	}{
		{programAt("red"), []byte(`"\u0000garbage"`), codes.InvalidArgument, "it is not a program"},
		{programAt("red"), startAt(redToB, 9), codes.InvalidArgument, "needs 10 members, and the quota of red is 8"},
		{programAt("red"), startAt(blueToB, 1), codes.InvalidArgument, "it belongs to the slice blue"},
		{programAt("blue"), startAt(blueToB, 2), codes.PermissionDenied, "only its own program"},
		{sliceAt("blue").Child(slicespec.EvictedMember), []byte("true"), codes.PermissionDenied, "only its own program"},
		{sliceAt("red").Child(slicespec.EvictedMember), []byte("false"), codes.PermissionDenied, "only its own program"},
		{gnmitree.At("budget/groups"), []byte("1"), codes.PermissionDenied, "only its own program"},
	} {
		if err := gnmitree.Update(r.as("red"), r.api, c.at, c.value); status.Code(err) != c.code || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s to %s: %v, want %v %q", c.value, c.at, err, c.code, c.want)
		}
	}
	r.await("a flood of programs to be refused", func() bool {
		return status.Code(gnmitree.Update(r.as("red"), r.api, programAt("red"), "x")) == codes.ResourceExhausted
	})
	r.check(gnmitree.Update(r.as("blue"), r.api, programAt("blue"), startAt(blueToB, 1)))
	r.awaitLabels(redToB, blueToB)
	if after := get[agentapi.Target](r, agentapi.TargetPath).Updates; after != before || r.slice("red").Refused < 3 || r.slice("blue").Refused > 0 {
		t.Errorf("%d updates were written; red is %+v and blue %+v", after-before, r.slice("red"), r.slice("blue"))
	}
	if err := gnmitree.Update(r.Context(), r.api, gnmitree.At("budget/groups"), 2); err == nil || !strings.Contains(err.Error(), "come to 3 groups") {
		t.Errorf("a budget below the quotas: %v", err)
	}
}

func TestACertificateSaysWhichSliceIsCalling(t *testing.T) {
	files := tlstest.Named(t, slicespec.UserPrefix+"red")
	r := slicedRig(t, "1h", fmt.Sprintf("api: {tls: {ca: %q, cert: %q, key: %q}}\n", files.CA, files.Cert, files.Key))
	var err error
	r.tls, err = files.Client()
	r.check(err)
	r.start()
	r.check(gnmitree.Update(r.Context(), r.api, programAt("red"), startAt(redToB, 1)))
	if err := gnmitree.Update(r.as("blue"), r.api, programAt("blue"), startAt(blueToB, 1)); status.Code(err) != codes.PermissionDenied {
		t.Errorf("red said that it was blue: %v", err)
	}
}

func TestEvictionOutlivesARestartAndSparesTheLast(t *testing.T) {
	r := slicedRig(t, "1h").start()
	r.routeToB()
	r.programBoth()
	r.awaitLabels(redToB, blueToB)
	defer r.flow(1)()
	r.check(r.evict("red", true))
	r.awaitLabels(blueToB)
	if err := r.evict("blue", true); status.Code(err) != codes.FailedPrecondition {
		t.Errorf("evicting the last healthy slice: %v", err)
	}

	r.stop()
	r.start().routeToB()
	r.awaitLabels(blueToB)
	if updates := get[agentapi.Target](r, agentapi.TargetPath).Updates; updates > 0 || r.slice("red").Health != slicespec.Evicted {
		t.Errorf("a restart wrote %d updates, and red is %+v", updates, r.slice("red"))
	}
	r.check(r.evict("red", false))
	r.awaitLabels(redToB, blueToB)

	r.edit("slicing:", "#")
	r.check(r.agent.Reload())
	r.awaitLabels(0)
}

func TestASilentSliceIsDroppedUnlessItIsTheLast(t *testing.T) {
	r := slicedRig(t, "300ms").start()
	r.routeToB()
	r.programBoth()
	beat := func(name string) (stop func()) {
		ctx, cancel := context.WithCancel(r.as(name))
		done := make(chan struct{})
		go func() {
			defer close(done)
			for ticks := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-ticks {
				_ = gnmitree.Update(ctx, r.api, sliceAt(name).Child(slicespec.HeartbeatMember), true)
			}
		}()
		return func() {
			cancel()
			<-done
		}
	}
	stop := beat("blue")
	r.awaitLabels(blueToB)
	stop()
	r.await("blue to be missed", func() bool { return r.slice("blue").Health == slicespec.NoHeartbeat })
	r.awaitLabels(blueToB)
	defer beat("red")()
	r.awaitLabels(redToB)
	defer beat("blue")()
	r.awaitLabels(redToB, blueToB)
}
