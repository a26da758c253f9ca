package testbed

import (
	"os"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
	"github.com/headgate/headgate/p4src"
)

// Profiles lists those that [Start] has a target for: real bmv2 is like no other platform.
func Profiles() []fib.Profile {
	return slices.DeleteFunc(fib.Profiles(), func(p fib.Profile) bool { return OnBMv2 && p.Platform != fib.V1Model })
}

// Pipeline returns a platform's real P4Info, and a device config for it. That for Tofino
// has Stratum's form and no program. The test is skipped where the P4Info of PINS is absent.
func Pipeline(tb testing.TB, platform fib.Platform) (p4info, deviceConfig []byte) {
	tb.Helper()
	switch platform {
	case fib.Tofino:
		name := []byte("headgate")
		return p4src.TofinoP4Info(), message(name, []byte("{}"), message(name, []byte("{}"), []byte{0}))
	case fib.PINS:
		p4info, err := os.ReadFile(publicdata.Path(tb, "p4info/middleblock.p4info.pb.txt"))
		if err != nil {
			tb.Fatal(err)
		}
		return p4info, nil
	default:
		return p4src.P4Info(), p4src.DeviceConfig()
	}
}

// message is a protobuf with these as its fields 1 and up.
func message(fields ...[]byte) (data []byte) {
	for i, f := range fields {
		data = protowire.AppendBytes(protowire.AppendTag(data, protowire.Number(i+1), protowire.BytesType), f)
	}
	return data
}

// Catalog indexes a platform's P4Info.
func Catalog(tb testing.TB, platform fib.Platform) *p4rt.Catalog {
	tb.Helper()
	p4info, _ := Pipeline(tb, platform)
	catalog, err := p4rt.ParseCatalog(p4info)
	if err != nil {
		tb.Fatal(err)
	}
	return catalog
}
