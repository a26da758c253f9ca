package fabric

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/linkstate"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/textfile"
)

const (
	agentsDir = "agents"
	notice    = `Written by "headgate fabric render". Change the fabric's file, and not this one.`
)

// A rendering is a fabric's files, in memory.
type rendering struct {
	*nodeconf.Writer
	// The description is at path, and has named the files of named.
	path, dir string
	text      []byte
	named     map[string][]byte

	// files is by their names in dir.
	files    map[string][]byte
	warnings []string
	programs map[*scenario.Program]p4files.Files
}

func read(path, dir string) (_ *rendering, err error) {
	r := &rendering{path: path, dir: dir, named: map[string][]byte{}, files: map[string][]byte{}, programs: map[*scenario.Program]p4files.Files{}}
	if r.text, err = textfile.Read(path); err != nil {
		return nil, err
	}
	files := func(name string) (string, []byte, error) {
		found, data, err := scenario.Beside(path)(name)
		if err == nil {
			r.named[name] = data
		}
		return found, data, err
	}
	s, err := scenario.ParseFabric(path, r.text, files)
	if err != nil {
		return nil, err
	}
	r.Writer, r.warnings = nodeconf.New(s), s.Warnings
	if scenario.IsIntent(r.text) {
		return r, nil
	}
	// Its steps must be sound too, and may bring IPv6.
	whole, err := scenario.ParseWith(path, r.text, files)
	if err != nil {
		return nil, err
	}
	r.WithIPv6(nodeconf.New(whole))
	r.compareNumbers(whole)
	return r, nil
}

func (r *rendering) warnf(format string, args ...any) {
	r.warnings = append(r.warnings, fmt.Sprintf(format, args...))
}

var numbers = regexp.MustCompile(`\d+(\.\d+){0,3}`)

// compareNumbers warns where the file names a number that it gets in the lab, and does not get here.
func (r *rendering) compareNumbers(inLab *scenario.Scenario) {
	moved := map[string]bool{}
	for id, n := range inLab.Nodes {
		moved[fmt.Sprint(n.ASN)] = n.ASN != r.Nodes[id].ASN
		if here := r.Nodes[id].Origins; len(n.Origins) > 0 && len(here) > 0 && n.Origins[0].Prefix != here[0].Prefix {
			moved[n.Origins[0].Prefix.Addr().String()], moved[topology.Host(n.Origins[0].Prefix).String()] = true, true
		}
	}
	for id, l := range inLab.Links {
		for side, e := range l.Ends {
			moved[e.IPv4.String()] = e.IPv4 != r.Links[id].Ends[side].IPv4
		}
	}
	for _, number := range numbers.FindAllString(string(r.text), -1) {
		if moved[number] {
			r.warnf(`%s names %s, which the lab gives another switch than these files do; with "addressing: {}" under topology, both number alike`, r.path, number)
			return
		}
	}
}

func (r *rendering) add(name, comment, text string) {
	r.files[name] = []byte(comment + " " + notice + "\n" + text)
}

func (r *rendering) render() error {
	if err := r.CheckPolicies(); err != nil {
		return fmt.Errorf("%s: %w", r.path, err)
	}
	steering, err := r.linkState()
	if err != nil {
		return err
	}
	for _, id := range r.InOrder() {
		if err := r.renderSwitch(id, steering); err != nil {
			return err
		}
	}
	if err := errors.Join(r.inventory(), r.slices(), r.weights()); err != nil {
		return err
	}
	if !r.Deploy.Management.Addr().IsLoopback() && r.Deploy.Agent["api"] == nil {
		r.warnf(`the agents listen beyond loopback, so they need "deploy.agent.api.tls", or --insecure`)
	}
	return r.scenario()
}

func (r *rendering) renderSwitch(id topology.NodeID, steering *linkstate.Fabric) (err error) {
	n := &r.Nodes[id]
	if own := r.Own(id); own != nil {
		return r.copySwitch(own, id)
	}
	d := nodeconf.Deployment{Program: r.program(id)}
	if r.Policy != nil && r.Policy.Start != nil && r.Policy.Start.Inside(id) {
		d.Policy = filepath.Join("policies", n.Name+".yaml")
		r.files[filepath.Join(agentsDir, d.Policy)] = []byte(r.Policy.Start.Text(id)) // the controller knows it by its digest
	}
	if r.Slicing != nil {
		d.Slices = slicesFile
	}
	if steering != nil {
		if d.LinkState, err = steering.Policy(n.Name, "headgate", nil); err != nil {
			return err
		}
	}
	r.add(filepath.Join(agentsDir, n.Name+".yaml"), "#", configs.PlaceLine(n)+r.Deployed(id, d))
	switch n.Kind {
	case topology.FRR:
		r.add(filepath.Join("frr", n.Name+".conf"), "!", r.DeployedFRR(id))
	case topology.BIRD:
		r.add(filepath.Join("bird", n.Name+".conf"), "#", r.BIRD(id, &scenario.NodeState{Origins: n.Origins}))
	case topology.Headgate:
	}
	if p := &d.Program; n.FPM {
		for _, name := range []*string{&p.P4Info, &p.DeviceConfig, &p.Mapping} {
			if *name != "" {
				*name = filepath.Join("..", agentsDir, *name)
			}
		}
		r.add(filepath.Join("frr", n.Name+".yaml"), "#", r.DeployedUnderFRR(id, d))
	}
	return nil
}

// copySwitch takes along the files that a switch's own names.
func (r *rendering) copySwitch(own *configs.Switch, id topology.NodeID) error {
	text, name := r.Deployed(id, nodeconf.Deployment{}), r.Nodes[id].Name+".yaml"
	if own.FRR != "" {
		name = r.Nodes[id].Name + ".conf"
	}
	r.files[filepath.Join(agentsDir, name)] = []byte(text)
	for _, named := range own.Named {
		relative, err := filepath.Rel(filepath.Dir(own.Name), named)
		if filepath.IsAbs(named) && (err != nil || !filepath.IsLocal(relative)) {
			continue
		} else if relative = filepath.Join(agentsDir, relative); err != nil || !filepath.IsLocal(relative) {
			return fmt.Errorf("%s names %s, which would lie outside %s", own.Path, named, r.dir)
		}
		if _, r.files[relative], err = scenario.Beside(r.path)(named); err != nil {
			return err
		}
	}
	return nil
}

// program adds each one's files once, under the name of the first switch that runs it.
func (r *rendering) program(id topology.NodeID) p4files.Files {
	p := r.Programs[id]
	if files, known := r.programs[p]; known || p == nil {
		return files
	}
	add := func(kind string, data []byte) (name string) {
		if data != nil {
			name = filepath.Join("programs", r.Nodes[id].Name+kind)
			r.files[filepath.Join(agentsDir, name)] = data
		}
		return name
	}
	r.programs[p] = p4files.Files{P4Info: add(".p4info", p.P4Info), DeviceConfig: add(".json", p.DeviceConfig), Mapping: add(".mapping.yaml", p.Mapping)}
	return r.programs[p]
}
