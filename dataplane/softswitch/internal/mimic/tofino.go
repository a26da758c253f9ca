package mimic

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// Tofino is Stratum on a Tofino that runs Headgate's pipeline for TNA.
type Tofino struct{ Plain }

// NewTofino keeps the P4Info's ids and sizes. The chip's binary is not run.
func NewTofino(config *p4rt.ForwardingPipelineConfig, options store.Options) (Tofino, error) {
	if arch := config.GetP4Info().GetPkgInfo().GetArch(); arch != "tna" {
		return Tofino{}, fmt.Errorf("the P4Info is for the architecture %q, and Tofino's is tna", arch)
	}
	if err := checkDeviceConfig(config.GetP4DeviceConfig()); err != nil {
		return Tofino{}, fmt.Errorf("the device config is not Stratum's for Tofino: %w", err)
	}
	own, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		return Tofino{}, err
	}
	info := proto.CloneOf(config.GetP4Info())
	// No client can write a default action, and those of the built-in pipeline serve.
	for _, t := range info.GetTables() {
		t.ActionRefs = slices.DeleteFunc(t.GetActionRefs(), func(r *p4rt.ActionRef) bool { return r.GetScope() == p4rt.ActionRef_DEFAULT_ONLY })
	}
	rename(info.GetTables(), own.Tables)
	rename(info.GetActions(), own.Actions)
	rename(info.GetActionProfiles(), own.Profiles)
	rename(info.GetCounters(), own.Counters)
	rename(info.GetMeters(), own.Meters)
	options.Blocks = true
	s, err := store.New(info, p4src.DeviceConfig(), options)
	return Tofino{Plain{s}}, err
}

// rename gives each object the full name of its twin in the built-in pipeline.
// On Tofino the classes have actions of their own, which differ only in counting.
func rename[T interface{ GetPreamble() *p4rt.Preamble }](objects []T, twins map[string]T) {
	for _, o := range objects {
		p := o.GetPreamble()
		if twin, ok := twins[strings.Replace(p.GetAlias(), "class_to_", "to_", 1)]; ok {
			p.Name = twin.GetPreamble().GetName()
		}
	}
}

func checkDeviceConfig(data []byte) error {
	config, err := fieldsOf(data, "name", "bfruntime info", "profile")
	if err != nil {
		return err
	}
	for _, profile := range config[3] {
		if _, err := fieldsOf(profile, "profile's name", "context", "binary"); err != nil {
			return err
		}
	}
	return nil
}

// fieldsOf splits a protobuf message, which must have the named fields as its numbers 1 and up.
func fieldsOf(data []byte, names ...string) (map[protowire.Number][][]byte, error) {
	fields := map[protowire.Number][][]byte{}
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return nil, errors.New("it is not a protobuf message")
		}
		_, _, tag := protowire.ConsumeTag(data)
		if value, _ := protowire.ConsumeBytes(data[tag:size]); kind == protowire.BytesType && len(value) > 0 {
			fields[number] = append(fields[number], value)
		}
		data = data[size:]
	}
	for i, name := range names {
		if fields[protowire.Number(i+1)] == nil {
			return nil, fmt.Errorf("it has no %s", name)
		}
	}
	return fields, nil
}

// Apply refuses what Stratum does, and answers with its codes.
func (t Tofino) Apply(_ string, u *p4rt.Update) error {
	entry, group := u.GetEntity().GetTableEntry(), u.GetEntity().GetActionProfileGroup()
	has := func(f func(*p4rt.ActionProfileGroup_Member) bool) bool {
		return slices.ContainsFunc(group.GetMembers(), f)
	}
	switch {
	case u.GetType() == p4rt.Update_DELETE:
	case entry.GetAction().GetActionProfileActionSet() != nil:
		return unimplemented("one-shot sets are")
	case has(func(m *p4rt.ActionProfileGroup_Member) bool { return m.GetWatchKind() != nil }):
		return invalid("watch ports are not supported")
	case has(func(m *p4rt.ActionProfileGroup_Member) bool { return m.GetWeight() > 1 }):
		return unimplemented("weights above 1 are")
	case group != nil && group.GetMaxSize() == 0:
		return invalid("a group needs a max_size, for which the chip sets room aside")
	}
	err := t.Store.Apply(u)
	switch s := status.Convert(err); {
	case s.Code() == codes.FailedPrecondition:
		return status.Error(codes.Internal, s.Message())
	case s.Code() == codes.OutOfRange:
		return invalid("%s", s.Message())
	case s.Code() == codes.ResourceExhausted && group == nil:
		return status.Error(codes.OutOfRange, s.Message())
	}
	return err
}

// Read takes a direct counter only by the key of its entry.
func (t Tofino) Read(_ string, filter *p4rt.Entity, emit func(*p4rt.Entity)) error {
	if c := filter.GetDirectCounterEntry(); c != nil && len(c.GetTableEntry().GetMatch()) == 0 {
		return invalid("a direct counter needs the key of its entry")
	}
	return t.Store.Read(filter, emit)
}
