package p4src

import (
	"bytes"
	"os"
	"path"
	"regexp"
	"slices"
	"testing"

	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src/internal/p4c"
)

func TestCompiledPipelinesAreFresh(t *testing.T) {
	checkFresh(t, p4c.V1Model)
	checkFresh(t, p4c.TNA)
}

func checkFresh(t *testing.T, a p4c.Architecture) {
	recorded, err := os.ReadFile(path.Join(a.Folder, p4c.SumsFile))
	if err != nil {
		t.Fatal(err)
	}
	now, err := a.Sums(os.DirFS("."))
	if err != nil {
		t.Fatal(err)
	}
	if bytes.Equal(now, recorded) {
		return
	}
	t.Errorf("the compiled pipeline is stale against its source: run `%s`", a.Command)
	for line := range bytes.Lines(now) {
		if !bytes.Contains(recorded, line) {
			t.Logf("changed: %s", line)
		}
	}
}

func TestNoAbsolutePath(t *testing.T) {
	absolute := regexp.MustCompile(`/(usr|opt|home|tmp|root|Users)/|"/[a-z]`)
	for _, file := range [][]byte{P4Info(), DeviceConfig(), TofinoP4Info(), tofinoOutput(t)["pipe/context.json"].Data} {
		if found := absolute.Find(file); found != nil {
			t.Errorf("the compiled pipeline holds a path that starts with %s", found)
		}
	}
}

// Controllers find everything by these names.
func TestNames(t *testing.T) {
	checkNames(t, P4Info(), "")
	checkNames(t, TofinoP4Info(), "class_")
}

func checkNames(t *testing.T, info []byte, classPrefix string) {
	catalog, err := p4rt.ParseCatalog(info)
	if err != nil {
		t.Fatal(err)
	}
	route := []string{"to_class", "to_group", "to_next_hop", "to_slices", "to_cpu", "discard"}
	for name, want := range map[string]struct{ key, actions []string }{
		"router_macs":        {[]string{"port", "mac"}, []string{"admit"}},
		"port_macs":          {[]string{"port"}, []string{"set_source_mac"}},
		"local_labels":       {[]string{"label"}, []string{"end_label"}},
		"local_inner_labels": {[]string{"label"}, []string{"end_label"}},
		"dscp_tables":        {[]string{"dscp"}, []string{"set_table"}},
		"ipv4_routes":        {[]string{"dst"}, route},
		"ipv6_routes":        {[]string{"dst"}, route},
		"ipv4_dscp_routes":   {[]string{"table_id", "dst"}, route},
		"ipv6_dscp_routes":   {[]string{"table_id", "dst"}, route},
		"slices":             {[]string{"slice_set_id"}, []string{"to_label"}},
		"labels":             {[]string{"label", "transit"}, []string{"label_to_class", "label_to_group", "label_to_next_hop", "discard"}},
		"classes":            {[]string{"class_id"}, []string{classPrefix + "to_group", classPrefix + "to_next_hop"}},
		"groups":             {[]string{"group_id"}, []string{"to_next_hop"}},
		"next_hops":          {[]string{"next_hop_id"}, []string{"set_next_hop"}},
		"sampled_ports":      {[]string{"port"}, []string{"sample"}},
	} {
		table := catalog.Tables[name]
		if !slices.EqualFunc(table.GetMatchFields(), want.key, func(f *p4rt.MatchField, name string) bool { return f.GetName() == name }) {
			t.Errorf("%s has the key %v, want %v", name, table.GetMatchFields(), want.key)
		}
		for _, action := range want.actions {
			id := catalog.Actions[action].GetPreamble().GetId()
			if !slices.ContainsFunc(table.GetActionRefs(), func(ref *p4rt.ActionRef) bool { return ref.GetId() == id }) {
				t.Errorf("%s lacks the action %s", name, action)
			}
		}
	}
}
