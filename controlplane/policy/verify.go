package policy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/controlplane/policy/internal/verify"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

// Result says whether a fabric has Passed, and has the Findings. Its JSON is the
// answer of "headgate policy verify --json", and its String is for a terminal.
type Result = verify.Result

// VerifyOptions say what [Verify] tries.
type VerifyOptions struct {
	// Configs is a folder with a SWITCH.yaml for switches that are to run that, and not what is compiled for them.
	Configs string
	// NoProbes follows only the topology's own prefixes. Otherwise one is added for each policy that they leave out.
	NoProbes bool
	// Failures repeats it under each distinct failure of one switch or link, and with each distinct switch warm and drained.
	Failures bool
}

// Verify holds the RIBs that the planner comes to against the policy. What it finds is in the result, and is no error.
func Verify(ctx context.Context, src Source, o VerifyOptions) (Result, error) {
	s, err := scenario.Load(src.Topology)
	if err != nil {
		return Result{}, problem.BadInput(err)
	}
	lock, err := src.existingLock()
	if err != nil {
		return Result{}, problem.BadInput(err)
	} else if lock == nil && s.Policy != nil {
		lock = s.Policy.Lock // by which its origins are tagged
	}
	lock = cmp.Or(lock, lower.NewLock())
	f, notes, err := bind(src.File, s.Topology, lock)
	plan := verify.Plan{Probes: !o.NoProbes, Failures: o.Failures}
	if err == nil && o.Configs != "" {
		plan.Documents, notes, err = readConfigs(f, o.Configs, notes)
	}
	if err != nil {
		return Result{}, problem.BadInput(err)
	}
	r, err := verify.Planned(ctx, f, lock, s, plan)
	r.Notes = append(notes, r.Notes...)
	return r, err
}

func readConfigs(f *lower.Fabric, dir string, notes []string) (map[topology.NodeID]*staged.Document, []string, error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, nil, err
	}
	documents := map[topology.NodeID]*staged.Document{}
	var compiled []string
	for id := range topology.NodeID(len(f.Nodes)) {
		path := filepath.Join(dir, f.Nodes[id].Name+".yaml")
		switch d, err := staged.Load(path); {
		case !f.Inside(id):
		case errors.Is(err, fs.ErrNotExist):
			compiled = append(compiled, f.Nodes[id].Name)
		case err != nil:
			return nil, nil, err
		default:
			if err := d.Fits(f.Names(f.Neighbors(id))); err != nil {
				return nil, nil, fmt.Errorf("%s: %w", path, err)
			}
			documents[id] = d
		}
	}
	if len(documents) == 0 {
		return nil, nil, fmt.Errorf("%s has no file for any switch, such as %s.yaml", dir, compiled[0])
	} else if compiled != nil {
		notes = append(notes, fmt.Sprintf("%s has no file for these, so they ran what is compiled: %s", dir, texttable.Some(compiled)))
	}
	return documents, notes, nil
}

// Switch is the Name of one, and the Address of its agent.
type Switch = fleetapi.Placement

// VerifyLive holds what running agents have against the policy: all their routes, or those of some prefixes.
// The source needs no topology, since the agents' peers give that. Security is nil for agents without TLS.
func VerifyLive(ctx context.Context, src Source, switches []Switch, security *tls.Config, prefixes []netip.Prefix) (Result, error) {
	program, _, err := parse(src.File)
	if err != nil {
		return Result{}, problem.BadInput(err)
	}
	lock, err := src.existingLock()
	if err != nil {
		return Result{}, problem.BadInput(err)
	}
	r, err := verify.Live(ctx, program, cmp.Or(lock, lower.NewLock()), switches, security, prefixes)
	return r, err
}
