package reconcile_test

import (
	"fmt"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/p4rt"
)

// asForBMv2 gives the strings of a P4Info of PINS the widths that its program has on bmv2.
func asForBMv2(info *p4rt.P4Info) {
	widen := func(bits *int32, name *p4rt.P4NamedType) {
		if name.GetName() == "port_id_t" {
			*bits = 9
		} else if *bits == 0 {
			*bits = 256
		}
	}
	for _, t := range info.GetTables() {
		for _, f := range t.GetMatchFields() {
			widen(&f.Bitwidth, f.GetTypeName())
		}
	}
	for _, a := range info.GetActions() {
		for _, p := range a.GetParams() {
			widen(&p.Bitwidth, p.GetTypeName())
		}
	}
	for _, h := range info.GetControllerPacketMetadata() {
		for _, m := range h.GetMetadata() {
			widen(&m.Bitwidth, m.GetTypeName())
		}
	}
}

func TestAPacketOutToPINSHasEveryFieldAndItsFormOfPort(t *testing.T) {
	for want, change := range map[string]func(*p4rt.P4Info){"1=3132 2=00 3=00 ": func(*p4rt.P4Info) {}, "1=0c 2=00 3=00 ": asForBMv2} {
		info := testbed.Catalog(t, fib.PINS).Info
		change(info)
		schema, err := reconcile.NewSchema(info, fib.PINS)
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, m := range schema.PacketOut(12, nil).GetMetadata() {
			got += fmt.Sprintf("%d=%x ", m.GetMetadataId(), m.GetValue())
		}
		if got != want {
			t.Errorf("the metadata is %q, want %q", got, want)
		}
	}
}
