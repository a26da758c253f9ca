package scenario

import (
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/problem"
)

// Program is a user's P4 program, which some switches run.
type Program struct {
	dataplane.Pipeline
	Profile fib.Profile
	CPUPort fib.Port
}

type programSpec struct {
	Nodes topology.Selector `yaml:"nodes"`
	Files p4files.Files     `yaml:",inline"`
}

func (r *reader) programs(specs []programSpec) {
	r.Programs = map[topology.NodeID]*Program{}
	for i, spec := range specs {
		at := problem.Item("programs", i)
		p := r.program(at, spec.Files)
		if spec.Nodes == nil {
			spec.Nodes = topology.Selector{"*"}
		}
		for _, id := range r.Select(r.file, at+".nodes", spec.Nodes) {
			if n := &r.Nodes[id]; r.Programs[id] != nil || !n.HasPipeline() && r.file.Has(at+".nodes") {
				r.file.Faultf(at+".nodes", "%s has a program already, or is no P4 switch", n.Name)
			} else if n.HasPipeline() && p != nil {
				r.Programs[id] = p
			}
		}
	}
}

func cpuPort(p *dataplane.Pipeline) fib.Port {
	if file, fault := p4map.Parse(p.MappingName, p.Mapping); fault == nil {
		return fib.Port(file.CPUPort)
	}
	return fib.CPUPort
}

func (r *reader) program(at string, files p4files.Files) *Program {
	p := &Program{Profile: fib.Profiles()[0], CPUPort: fib.CPUPort}
	if files.P4Info == "" || files.DeviceConfig == "" {
		r.file.Faultf(at, `it needs "p4info" and "device-config"`)
		return nil
	}
	var err error
	if _, p.P4Info, err = r.read(files.P4Info); err == nil {
		_, p.DeviceConfig, err = r.read(files.DeviceConfig)
	}
	if err == nil && files.Mapping != "" {
		if p.MappingName, p.Mapping, err = r.read(files.Mapping); err == nil {
			p.Profile, err = p.Pipeline.Profile()
		}
		p.CPUPort = cpuPort(&p.Pipeline)
	}
	if err == nil {
		err = p.Check(p.Profile)
	}
	if err != nil {
		r.file.Faultf(at, "%v", err)
		return nil
	}
	return p
}
