package scenario

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Deploy is what a switch's deployable file needs, and a lab does not.
type Deploy struct {
	// Management has an address for each switch, by its number.
	Management netip.Prefix `yaml:"management"`
	// Interface names the one that a port follows, with {port} for its id.
	Interface string `yaml:"interface"`
	// Profile is that of the targets. The planner takes it for its own default.
	Profile string `yaml:"profile,anycase"`
	// BFD is for every session, and so says how long a halt goes unnoticed.
	BFD *bgp.BFD `yaml:"bfd"`
	// Agent has further keys for every file, with {name} for the switch's.
	Agent map[string]any `yaml:"agent"`
	// LinkState has the addresses of the link-state controllers.
	LinkState []netip.Addr `yaml:"link-state"`
}

// deployKeys are those of an agent's file that decide no route.
var deployKeys = []string{"api", "bmp", "listen", "lldp", "punt-rates", "record", "sflow", "state-dir", "target"}

func defaultDeploy() Deploy {
	return Deploy{Management: netip.MustParsePrefix("127.1.0.0/16"), Interface: "port{port}"}
}

func (r *reader) deploy(d Deploy) {
	const mostControllers = 4
	f := r.file
	r.Deploy = d
	if p := d.Management; p != p.Masked() || !p.Contains(topology.Nth(p, len(r.Nodes)+1)) {
		f.Faultf("deploy.management", "must have no host bits, and room for %d switches", len(r.Nodes))
	}
	if !strings.Contains(d.Interface, "{port}") {
		f.Faultf("deploy.interface", `needs {port} for the port's id, as in "swp{port}"`)
	}
	var problems problem.List
	d.BFD.Check("deploy.bfd", &problems)
	for _, p := range problems {
		f.Faultf(p.Path, "%s", p.Message)
	}
	for key, value := range d.Agent {
		target, _ := value.(map[string]any)
		if !slices.Contains(deployKeys, key) {
			f.Faultf("deploy.agent."+key, "a rehearsal would not know of it; only %s can stand here", strings.Join(deployKeys, ", "))
		} else if key == "target" && (target["profile"] != nil || target["pipeline"] != nil) {
			f.Faultf("deploy.agent.target", `a rehearsal would not know of a profile or a pipeline here; give "deploy.profile" or "programs"`)
		}
	}
	if _, err := fib.ProfileNamed(cmp.Or(d.Profile, "bmv2")); err != nil {
		f.Faultf("deploy.profile", "%v", err)
	}
	if len(d.LinkState) > mostControllers {
		f.Faultf("deploy.link-state", "there may be %d controllers", mostControllers)
	}
}

// ParseFabric is [ParseWith] for what a file says of the fabric itself, numbered pod by pod. It passes over an intent, the start, the steps and the checks.
func ParseFabric(path string, data []byte, read Files) (*Scenario, error) {
	if topology.IsContainerlab(path, data) {
		return ParseWith(path, data, read)
	}
	var doc struct {
		File   file                        `yaml:",inline"`
		Intent *struct{ yamlfile.Foreign } `yaml:"intent"`
	}
	doc.File = defaultFile()
	f, err := yamlfile.Decode(path, data, &doc)
	if err != nil {
		return nil, err
	}
	spec := &doc.File
	spec.Topology.Addressing, spec.Start, spec.Steps, spec.Removal, spec.Checks = cmp.Or(spec.Topology.Addressing, new(topology.Addressing)), nil, nil, nil, nil
	return spec.resolve(path, f, read)
}
