// Package migrate turns the configuration of another router, FRR or SONiC, into an agent's file.
package migrate

import (
	"github.com/headgate/headgate/controlplane/internal/fabric/migrate"
	"github.com/headgate/headgate/internal/textfile"
)

type (
	// Options is what the configuration does not say. Addresses, if set, names a file with the output of "ip -json address"
	// on the old router. Datacenter takes FRR's defaults of that name where the file names none. StateDir is the agent's.
	Options = migrate.Options
	// Result has the agent's file as Config, what is LeftOut of it, and what is still ToDo.
	// Its method Whole reports whether all that bears on traffic is carried over.
	Result = migrate.Result
	// LeftOut is a Line that is not carried over, or not wholly, with its Text, Why, and whether that AffectsTraffic.
	LeftOut = migrate.LeftOut
)

// FRR reads an frr.conf, or a bgpd.conf.
func FRR(path string, o Options) (*Result, error) { return convert(path, o, migrate.FRR) }

// SONiC reads a config_db.json.
func SONiC(path string, o Options) (*Result, error) { return convert(path, o, migrate.SONiC) }

func convert(path string, o Options, read func(string, []byte, Options) (*Result, error)) (*Result, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return read(path, data, o)
}
