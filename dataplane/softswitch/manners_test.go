package softswitch_test

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

const reconcileAndCommit = p4rt.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT

// sendOut sends a packet-out whose metadata has the ids 1 and up.
func sendOut(c *testbed.Client, size int, values ...string) {
	out := &p4rt.PacketOut{Payload: make([]byte, size)}
	for i, v := range values {
		out.Metadata = append(out.Metadata, &p4rt.PacketMetadata{MetadataId: uint32(i + 1), Value: []byte(v)})
	}
	c.Tell(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Packet{Packet: out}})
}

func nextRefusal(c *testbed.Client) error {
	e := c.Next().GetError()
	return status.Error(codes.Code(e.GetCanonicalCode()), e.GetMessage())
}

func TestPINSWantsEveryFieldOfAPacketOut(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Like: fib.PINS})
	c := testbed.ControlLike(t, target.Address(), fib.PINS)
	for words, values := range map[string][]string{
		"needs unused_pad":  {"1", "\x00"},
		"must be zero":      {"1", "\x00", "\x01"},
		"3 fields":          {"1", "\x00", "\x00", "\x00"},
		"a value of 1 bits": {"1", "\x02", "\x00"},
	} {
		sendOut(c, 60, values...)
		wantRefusal(t, nextRefusal(c), codes.InvalidArgument, words)
	}
	target.Switch().SetPortUp(3, false)
	sendOut(c, 60, "3", "\x00", "\x00")
	wantRefusal(t, nextRefusal(c), codes.Internal, "Link not up")
	sendOut(c, 59, "1", "\x00", "\x00")
	sendOut(c, 60, "2", "\x00", "\x00")
	if f := target.Receive(); f.Port != 2 {
		t.Errorf("a frame of %d bytes left by port %d", len(f.Data), f.Port)
	}
}

func TestPINSWithoutItsSettings(t *testing.T) {
	_, c := startLike(t, softswitch.Config{Like: fib.PINS, Without: []softswitch.Setting{softswitch.UsePortIDs, softswitch.CPUQueues}})
	wantRefusal(t, c.Try(insert, c.Entry("router_interface_table", c.Do("set_port_and_src_mac", text("1"), n(1)), text("1")))[0], codes.NotFound, "no port with the name")
	wantRefusal(t, c.Try(insert, c.Rule("acl_ingress_table", 1, c.Do("acl_trap", text("0x1")), nil))[0], codes.InvalidArgument, "CoPP")
	sendOut(c, 60, "1", "\x00", "\x00")
	wantRefusal(t, nextRefusal(c), codes.NotFound, "no port with the name")

	for words, config := range map[string]softswitch.Config{
		"only a switch like PINS": {Without: []softswitch.Setting{softswitch.NodeID}},
		`no setting "colour"`:     {Like: fib.PINS, Without: []softswitch.Setting{"colour"}},
	} {
		if _, err := softswitch.New(config); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func TestTofinoWarnsOfAP4InfoThatStratumCannotReload(t *testing.T) {
	var log strings.Builder
	sw, _ := startLike(t, softswitch.Config{Like: fib.Tofino, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	sw.Close()
	if !strings.Contains(log.String(), "field=initial_default_action") {
		t.Errorf("the log has %q", &log)
	}
}

func TestReconcilingKeepsAllEntriesOrChangesNothing(t *testing.T) {
	_, c := startPINS(t)
	before := c.Dump()
	resized := func(size int64) *p4rt.ForwardingPipelineConfig {
		config := proto.CloneOf(c.Pipeline())
		p4rt.NewCatalog(config.GetP4Info()).Tables["vrf_table"].Size = size
		return config
	}
	wantRefusal(t, c.SetPipeline(reconcileAndCommit, resized(1)), codes.InvalidArgument, "cannot keep the forwarding state")
	green := c.Entry("vrf_table", c.Do("no_action"), text("green"))
	c.Insert(green)
	c.Delete(green)
	wantCode(t, "a pipeline with just enough room", c.SetPipeline(reconcileAndCommit, resized(2)), codes.OK)
	wantCode(t, "an entry beyond the new size", c.Try(insert, green)[0], codes.ResourceExhausted)
	if after := c.Dump(); !slices.Equal(before, after) {
		t.Errorf("the tables went from %v to %v", before, after)
	}
}
