package p4map_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4map/propose"
	"github.com/headgate/headgate/internal/p4rt"
)

func example(tb testing.TB, name string) (info *p4rt.P4Info, program []byte, mapping string) {
	text, err := os.ReadFile("../../examples/p4/compiled/" + name + ".p4info.txtpb")
	if err == nil {
		program, err = os.ReadFile("../../examples/p4/compiled/" + name + ".json")
	}
	if err == nil {
		info, err = p4rt.ParseP4Info(text)
	}
	if err == nil {
		mapping, err = propose.Mapping(info, program)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return info, program, mapping
}

func bind(info *p4rt.P4Info, text string) (*p4map.Program, error) {
	f, err := p4map.Parse("m.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return f.Bind(info)
}

func TestTheP4InfoAloneGivesTheSameMapping(t *testing.T) {
	for _, name := range []string{"direct", "nexthop", "selector", "groups"} {
		info, _, want := example(t, name)
		got, err := propose.Mapping(info, nil)
		if got = strings.Replace(got, "# A guess: the CPU's port is the usual one.\n", "", 1); err != nil || got != want {
			t.Errorf("%s: %v\n%s\nand with the JSON:\n%s", name, err, got, want)
		}
	}
}

func TestAWrongMappingIsToldWhereAndWhatExists(t *testing.T) {
	info, _, sound := example(t, "groups")
	for _, c := range [][3]string{
		{"table: routes", "table: rootes", `m.yaml:5:10: ipv4.table: the program has no table "rootes"; it has acl, routes, groups`},
		{"action: to_group", "action: punt", `have no action "punt"; they have to_group, drop`},
		{"{group_id:", "{id:", `the action to_group has no "id"; it has group_id`},
		{`port: "$port", src`, `port: "$mac", src`, "$mac takes 48 bits, and this has 9"},
		{`port: "$port", src`, `port: 3, src`, "nothing here gives the packet its $port"},
		{`port: "$port", src`, `port: 512, src`, "512 does not fit in 9 bits"},
		{`"$prefix"`, `"$group"`, "$group has no meaning here; the variables are $prefix"},
		{"0x0806", "0x0806&&&0xff00", "bits outside it"},
		{"0x0806", "1..2", "no .."},
		{"form: weighted", "form: heavy", "not weighted, replicated or one-shot"},
		{"format: 1", "format: 2", "m.yaml:2:"},
		{`{egress_port: "$port"}`, `{egress_port: 1}`, "one of its fields must be $port"},
	} {
		if _, err := bind(info, strings.Replace(sound, c[0], c[1], 1)); !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("%s: %v", c[1], err)
		}
	}
}

func FuzzBind(f *testing.F) {
	info, _, sound := example(f, "groups")
	f.Add(sound)
	f.Add(sound + "entries: [{table: acl, match: {hdr.ipv4.dst: 10.0.0.0/8}, priority: 9, action: drop}]\n")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := bind(info, text)
		if err != nil {
			return
		}
		p.Profile()
		for _, r := range p.Fixed {
			if _, fits := r.Key.Decode(r.Encode(p4map.Values{})); !fits {
				t.Errorf("%v is not read back", r.Encode(p4map.Values{}))
			}
		}
	})
}

func FuzzPropose(f *testing.F) {
	info, program, _ := example(f, "direct")
	f.Add(program)
	f.Fuzz(func(t *testing.T, program []byte) {
		if text, err := propose.Mapping(info, program); err == nil {
			if _, err := p4map.Parse("m.yaml", []byte(text)); err != nil {
				t.Errorf("%v:\n%s", err, text)
			}
		}
	})
}
