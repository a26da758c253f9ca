//go:build bmv2

package bmv2tests

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// saiP4 reads one of the programs of PINS, as compiled for bmv2.
func saiP4(t *testing.T, name string) *dataplane.Pipeline {
	dir := cmp.Or(os.Getenv("HEADGATE_SAI_P4"), "/usr/local/share/sonic-pins")
	read := func(file string) []byte {
		data, err := os.ReadFile(filepath.Join(dir, file))
		if err != nil {
			t.Skipf("SKIPPED: set HEADGATE_SAI_P4 to a folder that holds %s; docs/guides/targets.md says how to make it (%v)", file, err)
		}
		return data
	}
	return &dataplane.Pipeline{P4Info: read(name + ".p4info.txtpb"), DeviceConfig: read(name + ".json")}
}

// eachSAIP4 drives real bmv2 with the profile pins.
func eachSAIP4(t *testing.T, test func(*testing.T, driven, dataplane.Config)) {
	for _, name := range []string{"middleblock", "tor"} {
		t.Run(name, func(t *testing.T) {
			pipeline := saiP4(t, name)
			target := testbed.StartBMv2(t)
			cfg := planeConfig(target)
			var err error
			cfg.Profile, err = fib.ProfileNamed("pins")
			must(t, err)
			cfg.Pipeline, cfg.AuditInterval = pipeline, 100*time.Millisecond
			d := drive(t, target, cfg)
			d.want()
			connectTheCPU(t, target, pipeline)
			test(t, d, cfg)
		})
	}
}

// connectTheCPU makes the clone for punts, which a chip has built in and the program on bmv2 does not.
func connectTheCPU(t *testing.T, target testbed.Target, pipeline *dataplane.Pipeline) {
	const session, packetInInstance = 255, 1
	c := testbed.Dial(t, target.Address())
	var err error
	c.Catalog, err = p4rt.ParseCatalog(pipeline.P4Info)
	must(t, err)
	c.WriteAs(1)
	cpu := &p4rt.Replica{PortKind: &p4rt.Replica_EgressPort{EgressPort: cpuPort}, Instance: packetInInstance}
	clone := c.Entry("ingress_clone_table", c.Do("ingress_clone", num(session)), num(1), num(0))
	clone.GetTableEntry().Priority = 1
	c.Insert(clone, &p4rt.Entity{Entity: &p4rt.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4rt.PacketReplicationEngineEntry{
		Type: &p4rt.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: &p4rt.CloneSessionEntry{SessionId: session, Replicas: []*p4rt.Replica{cpu}}},
	}}})
}

func TestTheProgramOfPINSCarriesTheCPUsPackets(t *testing.T) {
	eachSAIP4(t, func(t *testing.T, d driven, _ dataplane.Config) { carryTheCPUsPackets(t, d) })
}

func TestTheProgramOfPINSRoutesByNextHopAndByGroup(t *testing.T) {
	eachSAIP4(t, func(t *testing.T, d driven, _ dataplane.Config) {
		// The program hashes on a constant here, so a group is seen to choose a member, but not to split.
		for _, weights := range [][]int{{0, 1}, {0, 0, 1, 3}, {0, 0, 0, 0, 2, 1}, nil} {
			route := fib.Route{Paths: weighted(weights...)}
			if weights == nil {
				route.Action = fib.Drop
			}
			v4, v6 := route, route
			v4.Key, v6.Key = prefixKey("0.0.0.0/0"), prefixKey("::/0")
			d.Apply("test", []fib.Route{v4, v6})
			d.settle()
			for _, family := range ipFamilies {
				p := family.packet(1).with(func(d *datagram) { d.dscp, d.ttl = 46, 9 })
				out := d.Exchange(p.arriving(1))
				if len(out) != min(len(weights), 1) {
					t.Fatalf("with weights %v it leaves as %x", weights, out)
				}
				for _, f := range out {
					if want := p.withTTL(8).leaving(f.Port); int(f.Port) > len(weights) || weights[f.Port-1] == 0 || !bytes.Equal(f.Data, want.Data) {
						t.Errorf("with weights %v: got %x, want %x", weights, f, want)
					}
				}
			}
		}
		if s := d.Status(); s.Refused > 0 || s.Repairs > 0 {
			t.Errorf("%+v", s.Link)
		}
	})
}

func TestTheProgramOfPINSIsReadBackAfterARestart(t *testing.T) {
	eachSAIP4(t, func(t *testing.T, d driven, cfg dataplane.Config) {
		local := []fib.Route{{Key: prefixKey("10.9.9.9/32"), Action: fib.Local}}
		d.Apply("test", local)
		d.want(many()...)
		if s := d.Status(); s.Degraded == 0 || s.Refused > 0 || s.Repairs > 0 {
			t.Errorf("under pressure: %+v", s)
		}
		underTraffic(t, d, manyPrefixes, func() {
			d.stop()
			cfg.ElectionID = 2
			d = drive(t, d.Target, cfg)
			d.Apply("test", local)
			d.want(many()...)
		})
		if s := d.Status(); s.Updates > 0 {
			t.Errorf("the restart wrote %d updates", s.Updates)
		}
	})
}
