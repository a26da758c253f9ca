package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

// writeTarget returns the keys of target that say what a switch runs, and its CPU port. Without a user's program, it has the built-in pipeline given.
func (f *fabric) writeTarget(id topology.NodeID, builtIn string) (keys string, cpu fib.Port, err error) {
	p, pipeline := f.Programs[id], ""
	if own := f.Own(id); own != nil && own.Config.Profile.Platform == fib.V1Model && (p == nil || p.Mapping == nil) {
		keys = fmt.Sprintf("profile: %s, ", own.Config.Profile.Name)
	}
	if p == nil {
		return keys + "pipeline: " + builtIn, fib.CPUPort, nil
	}
	for key, data := range map[string][]byte{"p4info": p.P4Info, "device-config": p.DeviceConfig, "mapping": p.Mapping} {
		if name := fmt.Sprintf("%d.%s", id, key); data != nil {
			pipeline += fmt.Sprintf("%s: %s, ", key, name)
			err = errors.Join(err, os.WriteFile(filepath.Join(f.dir, name), data, 0o600))
		}
	}
	return keys + "pipeline: {" + pipeline + "}", p.CPUPort, err
}
