package lab

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// The pipeline's files, beside the agents'.
const (
	p4infoFile  = "p4info.bin"
	programFile = "pipeline.json"
)

// writePipeline writes the built-in pipeline with routing tables that are ample
// for the scenario. bmv2 fills in every empty entry, and with room for the
// Internet that costs half a gigabyte and a second for each switch.
func (b *bmv2) writePipeline() error {
	const spare = 8192
	room := int64(2*b.files.Routes() + spare)
	info := new(p4rt.P4Info)
	if err := proto.Unmarshal(p4src.P4Info(), info); err != nil {
		return err
	}
	sizes := map[string]int64{}
	for _, t := range info.GetTables() {
		if name := t.GetPreamble().GetName(); strings.HasSuffix(name, "_routes") {
			t.Size = min(t.GetSize(), room)
			sizes[name] = t.GetSize()
		}
	}
	program, err := editList(p4src.DeviceConfig(), "pipelines", func(pipeline []byte) ([]byte, error) {
		return editList(pipeline, "tables", func(table []byte) ([]byte, error) { return resize(table, sizes) })
	})
	text, infoErr := proto.Marshal(info)
	if err := errors.Join(err, infoErr); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(filepath.Join(b.dir, p4infoFile), text, 0o600), os.WriteFile(filepath.Join(b.dir, programFile), program, 0o600))
}

// editList replaces each item of a list in a JSON object.
func editList(object []byte, key string, edit func([]byte) ([]byte, error)) (_ []byte, err error) {
	var fields map[string]json.RawMessage
	var items []json.RawMessage
	if err = json.Unmarshal(object, &fields); err == nil {
		err = json.Unmarshal(fields[key], &items)
	}
	for i := 0; i < len(items) && err == nil; i++ {
		items[i], err = edit(items[i])
	}
	if err == nil {
		fields[key], err = json.Marshal(items)
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(fields)
}

func resize(table []byte, sizes map[string]int64) ([]byte, error) {
	var fields map[string]json.RawMessage
	var head struct{ Name string }
	if err := errors.Join(json.Unmarshal(table, &fields), json.Unmarshal(table, &head)); err != nil {
		return nil, err
	}
	if size, ok := sizes[head.Name]; ok {
		fields["max_size"] = strconv.AppendInt(nil, size, 10)
	}
	return json.Marshal(fields)
}
