package fabric

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/linkstate"
	"github.com/headgate/headgate/internal/yamlfile"
)

// slicesFile lies among the agents' files, which name it.
const slicesFile = "slices/fabric.yaml"

func (r *rendering) addCSV(name string, rows [][]string) error {
	var b bytes.Buffer
	err := csv.NewWriter(&b).WriteAll(rows)
	r.files[name] = b.Bytes()
	return err
}

// inventory is for "headgate fleet add".
func (r *rendering) inventory() error {
	rows := [][]string{{"name", "address", "role", "tier"}}
	for _, id := range r.InOrder() {
		if n := &r.Nodes[id]; n.Kind == topology.Headgate {
			rows = append(rows, []string{n.Name, r.API(id), n.Role, fmt.Sprint(n.Tier)})
		}
	}
	return r.addCSV("inventory.csv", rows)
}

// slices adds the fabric file and the demands of "headgate slice run".
func (r *rendering) slices() error {
	if r.Slicing == nil {
		return nil
	}
	r.add(filepath.Join(agentsDir, slicesFile), "#", "format: 1\n"+r.Fabric(r.API))
	gbps := map[[2]string]float64{}
	r.BlockDemands(r.Start(), func(from, to string, rate float64) {
		if from != to {
			gbps[[2]string{from, to}] += rate
		}
	})
	rows := [][]string{{"from", "to", "gbps"}}
	for _, pair := range slices.SortedFunc(maps.Keys(gbps), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		rows = append(rows, []string{pair[0], pair[1], strconv.FormatFloat(gbps[pair], 'g', 6, 64)})
	}
	return r.addCSV("demands.csv", rows)
}

// weights adds the RPAs that the policy needs beside its documents.
func (r *rendering) weights() error {
	for _, a := range r.StartingRPAs() {
		text, err := json.MarshalIndent(a.RPA, "", "  ")
		if err != nil {
			return err
		}
		name := filepath.Join("rpas", a.RPA.Name+".yaml")
		r.add(name, "#", yamlfile.Comment("For "+strings.Join(r.Names(a.Nodes), " "))+string(text)+"\n")
		r.warnf("the policy's weights are an RPA, which no file can hold; apply %s to the switches that it names", filepath.Join(r.dir, name))
	}
	return nil
}

// linkState adds the controllers' file. It returns it as they read it, where the description says that there are any.
func (r *rendering) linkState() (*linkstate.Fabric, error) {
	const name = "linkstate.yaml"
	addresses := r.Deploy.LinkState
	if addresses == nil {
		addresses = []netip.Addr{netip.MustParseAddr("127.0.0.1")}
	}
	var controllers, devices []yamlfile.Value
	for i, a := range addresses {
		controllers = append(controllers, yamlfile.Mapping().WithText("name", fmt.Sprint("controller-", i+1)).WithText("address", a.String()))
	}
	// A device's place in the list decides its beacon.
	for _, id := range r.InOrder() {
		n := &r.Nodes[id]
		devices = append(devices, yamlfile.Mapping().WithText("name", n.Name).WithText("address", r.Management(id).String()).WithText("asn", fmt.Sprint(n.ASN)))
	}
	file := yamlfile.Mapping().WithText("format", "1").With("controllers", yamlfile.List(controllers...))
	if !r.HasIPv6() {
		file = file.With("families", yamlfile.Scalars("ipv4"))
	}
	if r.add(name, "#", file.With("devices", yamlfile.List(devices...)).Document()); r.Deploy.LinkState == nil {
		return nil, nil //nolint:nilnil // no switch is to be steered
	}
	if slices.ContainsFunc(r.Nodes, func(n topology.Node) bool { return n.Own != nil || n.Kind != topology.Headgate }) {
		r.warnf(`FRR's, BIRD's and the switches' own files lack what "headgate linkstate policy" gives`)
	}
	dir, err := os.MkdirTemp("", "headgate-render-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, name), r.files[name], 0o600); err != nil {
		return nil, err
	}
	steering, err := linkstate.LoadFabric(filepath.Join(dir, name))
	if err != nil {
		return nil, fmt.Errorf("%s: the link-state controllers would refuse their file: %s", r.path, strings.ReplaceAll(err.Error(), dir, r.dir))
	}
	return steering, nil
}
