package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

// writeProgram returns the value of target.pipeline for a switch with a user's program, and its CPU port.
func (f *fabric) writeProgram(id topology.NodeID, otherwise string) (pipeline string, cpu fib.Port, err error) {
	p := f.Programs[id]
	if p == nil {
		return otherwise, fib.CPUPort, nil
	}
	for key, data := range map[string][]byte{"p4info": p.P4Info, "device-config": p.DeviceConfig, "mapping": p.Mapping} {
		if name := fmt.Sprintf("%d.%s", id, key); data != nil {
			pipeline += fmt.Sprintf("%s: %s, ", key, name)
			err = errors.Join(err, os.WriteFile(filepath.Join(f.dir, name), data, 0o600))
		}
	}
	return "{" + pipeline + "}", p.CPUPort, err
}
