package scenario

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

// BuildTopology makes the topology of a file, with the switches' own files if it names a folder of them.
func BuildTopology(f *yamlfile.File, spec *topology.Spec, read Files) (t *topology.Topology, folder *configs.Folder, err error) {
	if spec.Configs == "" {
		t, err = spec.Build(f, "topology", read, nil)
		return t, nil, err
	}
	var names []string
	for _, n := range spec.Nodes {
		names = append(names, n.Name)
	}
	if folder, err = configs.Read(f, "topology.configs", spec.Configs, names, read); err != nil {
		return nil, nil, err
	}
	if t, err = spec.Build(f, "topology", read, folder); err != nil {
		return nil, nil, err
	}
	return t, folder, cmp.Or(folder.Err(), folder.Finish(f.Has("slicing")))
}

// Own returns a switch's own file, or nil.
func (s *Scenario) Own(id topology.NodeID) *configs.Switch {
	if int(id) < len(s.own) {
		return s.own[id]
	}
	return nil
}

// OwnFiles returns those of the first switches, which are all that have one.
func (s *Scenario) OwnFiles() []*configs.Switch { return s.own }

// WarnOf returns a warning, or none, that names the first of the switches' files of which something holds.
func (s *Scenario) WarnOf(what string, holds func(*configs.Switch) bool) []string {
	some := slices.DeleteFunc(slices.Clone(s.own), func(own *configs.Switch) bool { return !holds(own) })
	switch len(some) {
	case 0:
		return nil
	case 1:
		return []string{some[0].Path + ": " + what}
	}
	return []string{fmt.Sprintf("%s and %s: %s", some[0].Path, texttable.Count(len(some)-1, "more file"), what)}
}

// ImportWarnings are for a runner that has an agent stand in for FRR.
func (s *Scenario) ImportWarnings() []string {
	const most = 10
	warnings := s.WarnOf(`an agent stands in for FRR, with what "headgate import frr" makes of the file`, func(own *configs.Switch) bool { return own.FRR != "" })
	for _, own := range s.own {
		for _, l := range own.LeftOut {
			warnings = append(warnings, texttable.Plain(fmt.Sprintf("%s:%d: %q is left out: %s", own.Path, l.Line, l.Text, l.Why)))
		}
	}
	if len(warnings) > most {
		warnings = append(warnings[:most], fmt.Sprintf("and %d more lines of FRR's files are left out", len(warnings)-most))
	}
	return warnings
}

// HaltWarnings are for a runner that takes a session's end by a timer for final.
func (s *Scenario) HaltWarnings() []string {
	if !slices.ContainsFunc(s.Steps, func(step Step) bool { return step.Verb == Halt }) {
		return nil
	}
	return s.WarnOf("a halted peer's routes go with its session here, though the file may keep them as stale", func(own *configs.Switch) bool {
		return slices.ContainsFunc(own.Peerings, func(p configs.Peering) bool { return p.Peer.GracefulNotification || p.Peer.LongLivedStaleTime != 0 })
	})
}

// ownPrograms come after the scenario's, which take their place.
func (r *reader) ownPrograms() {
	for id, own := range r.own {
		c := own.Config
		pipeline, runs := c.Plane().Pipeline, c.Profile.Platform == fib.V1Model || c.Profile.Platform == fib.Mapped
		if pipeline != nil && pipeline.DeviceConfig != nil && runs && r.Programs[topology.NodeID(id)] == nil {
			r.Programs[topology.NodeID(id)] = &Program{*pipeline, c.Profile, cpuPort(pipeline)}
		}
	}
}

// checkOwnPolicies warns where the scenario's policy would not know a file's peers, or takes the place of another.
func (r *reader) checkOwnPolicies() {
	if r.Policy == nil {
		return
	}
	r.Warnings = append(r.Warnings, r.WarnOf("a peer is not named after its switch, so the policy takes it to be outside the fabric", func(own *configs.Switch) bool {
		return slices.ContainsFunc(own.Peerings, func(p configs.Peering) bool {
			name, _ := topology.SwitchOf(p.Peer.Name)
			return !slices.ContainsFunc(r.Links[p.Link].Ends[:], func(e topology.End) bool { return r.Nodes[e.Node].Name == name })
		})
	})...)
	if r.Policy.Start == nil {
		return
	}
	id := topology.NodeID(-1)
	r.Warnings = append(r.Warnings, r.WarnOf("its staged-policy is not what policy.file compiles to, which takes its place", func(own *configs.Switch) bool {
		id++
		return own.Config.BGP.Staged != nil && r.Policy.Start.Inside(id) && own.Config.BGP.Staged.Digest() != r.Policy.Start.Digest(id)
	})...)
}
