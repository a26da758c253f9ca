package testbed

import (
	"archive/zip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
	"github.com/headgate/headgate/p4src"
)

// Profiles lists those that [Start] has a target for: real bmv2 and Tofino's model are like no other platform.
func Profiles() []fib.Profile {
	return slices.DeleteFunc(fib.Profiles(), func(p fib.Profile) bool { return (OnBMv2 || OnTofino) && p.Platform != Native() })
}

// Native is the platform of what [Start] starts, unless that is told to be like another.
func Native() fib.Platform {
	if OnTofino {
		return fib.Tofino
	}
	return fib.V1Model
}

const tofinoCPUPort fib.Port = 320

// DeviceOf is the device id of a platform's target.
func DeviceOf(platform fib.Platform) uint64 {
	if OnTofino && platform == fib.Tofino {
		return 0
	}
	return DeviceID
}

// shippedTofino is the committed binary, packed for the driver.
func shippedTofino(tb testing.TB) []byte {
	tb.Helper()
	output, err := zip.OpenReader(filepath.Join(publicdata.ModuleRoot(tb), "p4src", "compiled", "tna", "output.zip"))
	if err != nil {
		tb.Fatal(err)
	}
	defer output.Close()
	packed, err := p4src.PackTofinoForSwitchd(output)
	if err != nil {
		tb.Fatal(err)
	}
	return packed
}

// Pipeline returns a platform's real P4Info, and a device config for it. That for Tofino
// has Stratum's form and no program, except on the model. The test is skipped where the P4Info of PINS is absent.
func Pipeline(tb testing.TB, platform fib.Platform) (p4info, deviceConfig []byte) {
	tb.Helper()
	switch platform {
	case fib.Tofino:
		if OnTofino {
			return p4src.TofinoP4Info(), shippedTofino(tb)
		}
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
