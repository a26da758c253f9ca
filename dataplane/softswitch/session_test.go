package softswitch_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	verify          = p4rt.SetForwardingPipelineConfigRequest_VERIFY
	verifyAndSave   = p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE
	verifyAndCommit = p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT
	commit          = p4rt.SetForwardingPipelineConfigRequest_COMMIT
)

func wantTold(t *testing.T, c *testbed.Client, code codes.Code, highest uint64) {
	t.Helper()
	got := c.Next().GetArbitration()
	if got == nil || codes.Code(got.GetStatus().GetCode()) != code || got.GetElectionId().GetLow() != highest {
		t.Fatalf("the client was told %v, want %v with election id %d", got, code, highest)
	}
}

func tell(c *testbed.Client, update *p4rt.MasterArbitrationUpdate) *testbed.Client {
	c.Tell(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Arbitration{Arbitration: update}})
	return c
}

func TestArbitration(t *testing.T) {
	address := testbed.StartEmbedded(t, softswitch.Config{}).Address()
	a, b := testbed.Dial(t, address), testbed.Dial(t, address)
	wantCode(t, "a write before arbitration", a.Write(insert), codes.PermissionDenied)
	a.Arbitrate(5)
	wantTold(t, a, codes.OK, 5)
	wantCode(t, "a write with no pipeline", a.Write(insert), codes.FailedPrecondition)
	b.Arbitrate(3)
	wantTold(t, b, codes.AlreadyExists, 5)
	wantCode(t, "a backup's pipeline", b.SetPipeline(verifyAndCommit, b.Pipeline()), codes.PermissionDenied)
	wantCode(t, "the primary's pipeline", a.SetPipeline(verifyAndCommit, a.Pipeline()), codes.OK)
	wantCode(t, "a backup's write", b.Write(insert), codes.PermissionDenied)
	b.Read(b.Entry("classes", nil))

	b.Arbitrate(9)
	wantTold(t, b, codes.OK, 9)
	wantTold(t, a, codes.AlreadyExists, 9)
	wantCode(t, "a deposed client's write", a.Write(insert), codes.PermissionDenied)
	wantCode(t, "its successor's", b.Write(insert), codes.OK)

	b.Close()
	wantTold(t, a, codes.NotFound, 9)
	a.Arbitrate(8)
	wantTold(t, a, codes.NotFound, 9)
	a.Arbitrate(9)
	wantTold(t, a, codes.OK, 9)
	a.Arbitrate(2)
	wantTold(t, a, codes.NotFound, 9)
	wantCode(t, "a write after stepping down", a.Write(insert), codes.PermissionDenied)
}

func TestBadArbitrationEndsTheStream(t *testing.T) {
	address := testbed.StartEmbedded(t, softswitch.Config{}).Address()
	dial := func() *testbed.Client { return testbed.Dial(t, address) }
	type update = p4rt.MasterArbitrationUpdate
	one := &p4rt.Uint128{Low: 1}
	wantTold(t, tell(dial(), &update{DeviceId: 1}), codes.NotFound, 0)
	wantTold(t, tell(dial(), &update{DeviceId: 1, ElectionId: one}), codes.OK, 1)
	wantTold(t, tell(dial(), &update{DeviceId: 1, ElectionId: one, Role: &p4rt.Role{Name: "other"}}), codes.OK, 1)

	wantCode(t, "another device", tell(dial(), &update{DeviceId: 2}).StreamError(), codes.NotFound)
	wantCode(t, "an id that is taken", tell(dial(), &update{DeviceId: 1, ElectionId: one}).StreamError(), codes.InvalidArgument)
	wantCode(t, "a change of device", tell(tell(dial(), &update{DeviceId: 1}), &update{DeviceId: 2}).StreamError(), codes.FailedPrecondition)
	changed := &update{DeviceId: 1, Role: &p4rt.Role{Name: "other"}}
	wantCode(t, "a change of role", tell(tell(dial(), &update{DeviceId: 1}), changed).StreamError(), codes.FailedPrecondition)
}

func TestOnlyThePrimaryHasPackets(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{})
	primary, backup := testbed.Control(t, target.Address()), testbed.Dial(t, target.Address())
	backup.Arbitrate(0)
	wantTold(t, backup, codes.AlreadyExists, 1)
	arp := append(bytes.Repeat([]byte{0xff}, 12), 0x08, 0x06)
	// Far more than its queue holds: the switch must not wait for the client.
	for range 10_000 {
		target.Send(testbed.Frame{Port: 1, Data: arp})
	}
	if got := primary.Next().GetPacket(); !bytes.Equal(got.GetPayload(), arp) {
		t.Errorf("the primary got %v", got)
	}
	backup.PacketOut(testbed.Frame{Port: 1, Data: arp})
	if got := backup.Next(); codes.Code(got.GetError().GetCanonicalCode()) != codes.PermissionDenied || len(target.Exchange()) > 0 {
		t.Errorf("a backup's packet-out gave %v", got)
	}
}

func TestPipelineIsSavedCommittedAndReturned(t *testing.T) {
	sw, c := start(t, softswitch.Config{})
	routeToGroup(c, c.OneShot(0, 1))
	forwards := func() bool { return len(sw.Inject(1, frameTo(netip.MustParseAddr("10.0.0.1")))) == 1 }
	get := func(kind p4rt.GetForwardingPipelineConfigRequest_ResponseType) *p4rt.ForwardingPipelineConfig {
		got, err := c.RPC.GetForwardingPipelineConfig(t.Context(), &p4rt.GetForwardingPipelineConfigRequest{DeviceId: 1, ResponseType: kind})
		wantCode(t, "get", err, codes.OK)
		return got.GetConfig()
	}
	if !proto.Equal(get(p4rt.GetForwardingPipelineConfigRequest_ALL), c.Pipeline()) ||
		!proto.Equal(get(p4rt.GetForwardingPipelineConfigRequest_COOKIE_ONLY), &p4rt.ForwardingPipelineConfig{Cookie: c.Pipeline().GetCookie()}) {
		t.Error("the switch returns another pipeline than it was given")
	}

	broken := c.Pipeline()
	broken.P4DeviceConfig = broken.GetP4DeviceConfig()[:1000]
	wantCode(t, "half a program", c.SetPipeline(verifyAndCommit, broken), codes.InvalidArgument)
	wantCode(t, "no config", c.SetPipeline(verifyAndCommit, nil), codes.InvalidArgument)
	wantCode(t, "nothing saved", c.SetPipeline(commit, nil), codes.NotFound)
	wantCode(t, "verify", c.SetPipeline(verify, c.Pipeline()), codes.OK)
	wantCode(t, "save", c.SetPipeline(verifyAndSave, c.Pipeline()), codes.OK)
	if !forwards() {
		t.Error("forwarding changed before a commit")
	}
	class := c.Entry("classes", c.Do("to_group", n(1)), n(1))
	c.Insert(class)
	wantCode(t, "commit", c.SetPipeline(commit, nil), codes.OK)
	if wantRead(t, c, entity(&p4rt.TableEntry{}), class); forwards() || sw.Usage().PeakGroups != 0 {
		t.Error("the old state outlived the commit")
	}
}

func TestMismatchedP4InfoIsRefused(t *testing.T) {
	_, c := start(t, softswitch.Config{})
	for want, change := range map[string]func(*p4rt.Catalog){
		"classes":      func(c *p4rt.Catalog) { c.Tables["classes"].GetMatchFields()[0].Bitwidth++ },
		"admit":        func(c *p4rt.Catalog) { c.Actions["admit"].Params = nil },
		"other_meter":  func(c *p4rt.Catalog) { c.Meters["punt_meter"].GetPreamble().Name = "other_meter" },
		"its selector": func(c *p4rt.Catalog) { c.Tables["groups"].ImplementationId = 0 },
	} {
		config := proto.CloneOf(c.Pipeline())
		change(p4rt.NewCatalog(config.GetP4Info()))
		if err := c.SetPipeline(verify, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error that names %s", err, want)
		}
	}
}

func TestTLS(t *testing.T) {
	// httptest has a certificate for loopback.
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	address := testbed.StartEmbedded(t, softswitch.Config{TLS: &tls.Config{Certificates: donor.TLS.Certificates}}).Address()

	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots})))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, err = p4rt.NewP4RuntimeClient(conn).Capabilities(t.Context(), &p4rt.CapabilitiesRequest{})
	wantCode(t, "with TLS", err, codes.OK)
	_, err = testbed.Dial(t, address).RPC.Capabilities(t.Context(), &p4rt.CapabilitiesRequest{})
	wantCode(t, "without", err, codes.Unavailable)
}

func TestAClientCannotMakeTheSwitchHoardRolesOrPackets(t *testing.T) {
	address := testbed.StartEmbedded(t, softswitch.Config{}).Address()
	as := func(role string) *testbed.Client {
		c := testbed.Dial(t, address)
		c.Role = role
		c.Arbitrate(1)
		return c
	}
	wantCode(t, "a long name", as(strings.Repeat("r", 257)).StreamError(), codes.ResourceExhausted)
	for i := range 64 {
		wantTold(t, as(strings.Repeat("r", 1+i)), codes.OK, 1)
	}
	wantCode(t, "one role too many", as("s").StreamError(), codes.ResourceExhausted)

	c := testbed.Control(t, address)
	c.PacketOut(testbed.Frame{Port: 1, Data: make([]byte, 64<<10)})
	if refusal := c.Next().GetError(); !strings.Contains(refusal.GetMessage(), "may have 65536") || refusal.GetPacketOut().GetPacketOut() != nil {
		t.Errorf("the client was told %.200v", refusal)
	}
}
