package p4src

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/headgate/headgate/internal/p4rt"
)

// tofinoOutput is what p4c and its assembler made of tna/.
func tofinoOutput(t *testing.T) fstest.MapFS {
	archive, err := zip.OpenReader("compiled/tna/output.zip")
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	files := fstest.MapFS{}
	for _, f := range archive.File {
		data, err := fs.ReadFile(archive, f.Name)
		if err != nil {
			t.Fatal(err)
		}
		files[f.Name] = &fstest.MapFile{Data: data}
	}
	return files
}

// fields reads a message whose fields are numbered from 1, and all have a length.
func fields(t *testing.T, message []byte) (values [][]byte) {
	for len(message) > 0 {
		number, kind, n := protowire.ConsumeTag(message)
		value, m := protowire.ConsumeBytes(message[max(n, 0):])
		if int(number) != len(values)+1 || kind != protowire.BytesType || m < 0 {
			t.Fatalf("field %d of type %d follows %d others", number, kind, len(values))
		}
		values, message = append(values, value), message[n+m:]
	}
	return values
}

func TestPackingTheRealOutput(t *testing.T) {
	output := tofinoOutput(t)
	packed, err := PackTofino(output, 2)
	if err != nil {
		t.Fatal(err)
	}
	config := fields(t, packed)
	got := slices.Concat(config[:2], fields(t, config[2]))
	want := [][]byte{[]byte("headgate"), output["bfrt.json"].Data, []byte("pipe"), output["pipe/context.json"].Data, output["pipe/tofino.bin"].Data, {0, 1}}
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("the fields begin %.20q, want %.20q", got, want)
	}

	// Stratum pairs the tables of the P4Info with those of the packed schema by name.
	var schema struct{ Tables []struct{ Name string } }
	catalog, err := p4rt.ParseCatalog(TofinoP4Info())
	if err != nil || json.Unmarshal(config[1], &schema) != nil {
		t.Fatal("the P4Info or the schema cannot be read", err)
	}
	for _, table := range catalog.Info.GetTables() {
		if name := "pipe." + table.GetPreamble().GetName(); !slices.Contains(schema.Tables, struct{ Name string }{name}) {
			t.Errorf("the schema has no %s", name)
		}
	}
}

func TestPackingRefusesWhatIsUnfinished(t *testing.T) {
	sound := fstest.MapFS{
		"bfrt.json": {Data: []byte(`{"tables":[{}]}`)}, "pipe/context.json": {Data: []byte(`{"tables":[{}]}`)}, "pipe/tofino.bin": {Data: []byte{1}},
	}
	for _, c := range []struct{ file, content, want string }{
		{"pipe/tofino.bin", "", "pipe/tofino.bin is empty"},
		{"other/tofino.bin", "1", "2 folders with a tofino.bin"},
		{"pipe/context.json", "{}", "pipe/context.json lists no tables"},
		{"bfrt.json", `{"tables":[`, "bfrt.json: unexpected end"},
	} {
		output := maps.Clone(sound)
		output[c.file] = &fstest.MapFile{Data: []byte(c.content)}
		if _, err := PackTofino(output, 4); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v, want %q", err, c.want)
		}
	}
}
