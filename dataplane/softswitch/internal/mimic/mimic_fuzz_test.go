package mimic_test

import (
	"encoding/hex"
	"slices"
	"testing"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/sample"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/dataplane/softswitch/internal/mimic"
	"github.com/headgate/headgate/dataplane/softswitch/internal/server"
	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
)

const cpuPort = 510

// frames are IPv4, IPv6, labelled and ARP, for the sample's port.
var frames = func() (list [][]byte) {
	const macs, ipv4, udp = "020000000101020000000909", "4500001c000000004011aecec00002010a000002", "0001000200080000"
	for _, text := range []string{
		"0800" + ipv4 + udp,
		"86dd6000000000081140" + "20010db9000000000000000000000001" + "20010db8000000000000000000000002" + udp,
		"884700064140" + ipv4 + udp,
		"88470006604000064140" + ipv4 + udp,
		"08060001080006040001020000000909c00002010000000000000a000101",
	} {
		frame, _ := hex.DecodeString(macs + text)
		list = append(list, frame)
	}
	return list
}()

// subject is the tables of one profile, as a data plane has filled them.
type subject struct {
	platform fib.Platform
	pipeline *p4rt.ForwardingPipelineConfig
	role     string
	entities []*p4rt.Entity
	// filters select all that can be written.
	filters []*p4rt.Entity
	tables  server.Tables
	before  []string
}

func newSubject(tb testing.TB, profileName string) *subject {
	profile, err := fib.ProfileNamed(profileName)
	if err != nil {
		tb.Fatal(err)
	}
	entities, c := sample.Entities(tb, profile)
	s := &subject{platform: profile.Platform, pipeline: c.Pipeline(), role: c.Role, entities: entities}
	s.filters = []*p4rt.Entity{{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}}}
	if s.platform != fib.PINS {
		s.filters = append(s.filters, c.Member("group_selector", 0, nil), c.Group("group_selector", 0))
		s.entities = append(s.entities, testbed.CloneSession(1, cpuPort), c.Counter("drop_counter", 1), c.Meter("punt_meter", 1, &p4rt.MeterConfig{Cir: 1, Cburst: 1, Pir: 1, Pburst: 1}),
			testbed.DirectCounter(c.Entry("classes", nil, testbed.N(1))))
	}
	s.reset(tb)
	if out := s.tables.Process(nil, uint32(sample.Port.Port), frames[0], new(engine.PortSet), false); len(out) != 1 || out[0].Port > 2 {
		tb.Fatalf("the sample does not forward: %v", out)
	}
	return s
}

func (s *subject) load(pipeline *p4rt.ForwardingPipelineConfig) (server.Tables, error) {
	switch s.platform {
	case fib.Tofino:
		return mimic.NewTofino(pipeline, store.Options{})
	case fib.PINS:
		return mimic.NewPINS(pipeline, store.Options{}, mimic.Site{CPUPort: cpuPort})
	default:
		return mimic.NewPlain(pipeline, store.Options{})
	}
}

// fill goes over the entities until no more go in, since some need others first.
func (s *subject) fill(tables server.Tables) {
	for left, before := slices.Clone(s.entities), -1; len(left) != before; {
		before = len(left)
		left = slices.DeleteFunc(left, func(e *p4rt.Entity) bool {
			return tables.Apply(s.role, &p4rt.Update{Type: p4rt.Update_INSERT, Entity: e}) == nil
		})
	}
}

func (s *subject) reset(tb testing.TB) {
	var err error
	if s.tables, err = s.load(s.pipeline); err != nil {
		tb.Fatal(err)
	}
	s.fill(s.tables)
	s.before = s.dump(s.tables)
}

func (s *subject) dump(tables server.Tables) (all []string) {
	for _, filter := range s.filters {
		_ = tables.Read(s.role, filter, func(e *p4rt.Entity) { // a selector of sets has no members
			if e.GetTableEntry().GetCounterData() != nil {
				e = proto.CloneOf(e)
				e.GetTableEntry().CounterData = nil // packets change that, and no update
			}
			all = append(all, string(marshal(e)))
		})
	}
	slices.Sort(all)
	return all
}

func marshal(m proto.Message) []byte {
	data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	return data
}

func pass(tables server.Tables, port uint32, frame []byte) []engine.Output {
	out := tables.Process(nil, port, frame, new(engine.PortSet), false)
	for _, o := range out {
		if o.Port == cpuPort {
			tables.PacketIn(o.Frame)
		}
	}
	return out
}

func FuzzUpdateWeighted(f *testing.F) { fuzzUpdate(f, newSubject(f, "bmv2")) }
func FuzzUpdateOneShot(f *testing.F)  { fuzzUpdate(f, newSubject(f, "one-shot")) }
func FuzzUpdateTofino(f *testing.F)   { fuzzUpdate(f, newSubject(f, "tofino")) }
func FuzzUpdatePINS(f *testing.F)     { fuzzUpdate(f, newSubject(f, "pins")) }

// fuzzUpdate wants a refusal to have a code and change nothing, and packets to pass whatever is taken.
func fuzzUpdate(f *testing.F, s *subject) {
	for i, e := range s.entities {
		f.Add(marshal(&p4rt.Update{Type: p4rt.Update_Type(1 + i%3), Entity: e}))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		u := new(p4rt.Update)
		if proto.Unmarshal(data, u) != nil {
			return
		}
		_ = s.tables.Read(s.role, u.GetEntity(), func(*p4rt.Entity) {})
		err := s.tables.Apply(s.role, u)
		if _, hasCode := status.FromError(err); !hasCode {
			t.Errorf("%v is refused with no code: %v", u, err)
		}
		if !slices.Equal(s.dump(s.tables), s.before) {
			defer s.reset(t)
			if err != nil {
				t.Errorf("%v is refused (%v), and has changed the tables", u, err)
			}
		}
		for _, frame := range frames {
			pass(s.tables, uint32(sample.Port.Port), frame)
		}
	})
}

func FuzzP4InfoPlain(f *testing.F)  { fuzzP4Info(f, newSubject(f, "bmv2")) }
func FuzzP4InfoTofino(f *testing.F) { fuzzP4Info(f, newSubject(f, "tofino")) }
func FuzzP4InfoPINS(f *testing.F)   { fuzzP4Info(f, newSubject(f, "pins")) }

// fuzzP4Info overwrites a few bytes, since hardly any message of the fuzzer's own would get far. What loads must be safe to use.
func fuzzP4Info(f *testing.F, s *subject) {
	sound := marshal(s.pipeline.GetP4Info())
	for i := range 8 {
		f.Add(uint16(i*499), []byte{byte(i * 18)})
	}
	f.Fuzz(func(_ *testing.T, at uint16, patch []byte) {
		data, info := slices.Clone(sound), new(p4rt.P4Info)
		if copy(data[int(at)%len(data):], patch); proto.Unmarshal(data, info) != nil {
			return
		}
		if tables, err := s.load(&p4rt.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: s.pipeline.GetP4DeviceConfig()}); err == nil {
			s.fill(tables)
			s.dump(tables)
			for _, frame := range frames {
				pass(tables, uint32(sample.Port.Port), frame)
			}
		}
	})
}

func FuzzFramePlain(f *testing.F) { fuzzFrame(f, newSubject(f, "bmv2")) }
func FuzzFramePINS(f *testing.F)  { fuzzFrame(f, newSubject(f, "pins")) }

// fuzzFrame tries the bytes as a frame, and as a packet-out.
func fuzzFrame(f *testing.F, s *subject) {
	for _, frame := range frames {
		f.Add(frame)
	}
	f.Add(marshal(&p4rt.PacketOut{Payload: frames[0], Metadata: []*p4rt.PacketMetadata{{MetadataId: 1, Value: []byte{1}}}}))
	f.Add(marshal(&p4rt.PacketOut{Payload: frames[0], Metadata: []*p4rt.PacketMetadata{
		{MetadataId: 1, Value: []byte("1")}, {MetadataId: 2, Value: []byte{0}}, {MetadataId: 3, Value: []byte{0}},
	}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		given := slices.Clone(data)
		out := pass(s.tables, uint32(sample.Port.Port), data)
		if len(out) > 1 || len(out) == 1 && !slices.Contains([]uint32{1, 2, cpuPort}, out[0].Port) || !slices.Equal(data, given) {
			t.Errorf("% x leaves as %v, and is now % x", given, out, data)
		}
		if packet := new(p4rt.PacketOut); proto.Unmarshal(data, packet) == nil {
			if frame, err := s.tables.PacketOut(packet); err == nil {
				pass(s.tables, cpuPort, frame)
			}
		}
	})
}
