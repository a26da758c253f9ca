package tree

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// FuzzIntent wants what an edit leaves to come back the same from the store, and its RPAs to be ones that an agent reads.
func FuzzIntent(f *testing.F) {
	const document = `{"name":"m","path-selection":[{"name":"s","destination":{"prefixes":["::/0"]},"native-minimum":{"bandwidth":"1G","percent":"75%","of":{"names":["up*"]}}}]}`
	f.Add("intended", `{"address":"127.0.0.1:1","tier":2,"state":"warm","rpas":{"m":`+document+`}}`)
	f.Add("intended/rpas/m", document)
	f.Add("intended/drained", "true")
	f.Fuzz(func(t *testing.T, member, value string) {
		var intent, read fleetapi.Intent
		edit := gnmitree.Edit{Op: gnmi.UpdateResult_UPDATE, Path: gnmitree.At(fleetapi.DevicesPath + "/" + member), Value: []byte(value)}
		if !json.Valid(edit.Value) || editIntent(&intent, edit) != nil || state.CheckRPAs(intent) != nil {
			return
		}
		stored, err := json.Marshal(intent)
		if err != nil || json.Unmarshal(stored, &read) != nil {
			t.Fatalf("%+v cannot be stored and read: %v", intent, err)
		}
		if again, _ := json.Marshal(read); !bytes.Equal(again, stored) {
			t.Errorf("%s comes back as %s", stored, again)
		}
		for _, text := range read.RPAs {
			if _, _, err := rpa.Parse("stored", text); err != nil {
				t.Errorf("%s: %v", text, err)
			}
		}
	})
}
