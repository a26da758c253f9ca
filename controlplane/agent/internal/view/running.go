package view

import (
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// running returns the files that the agent's own names, and then that one.
func (v *View) running() (files []agentapi.File) {
	s := v.Settings.Now()
	own := withChanges(s)
	attach := func(key, ending string, data []byte) {
		name := agentapi.Digest(data)
		if agentapi.FileName.MatchString(name + ending) {
			name += ending
		}
		files, own = append(files, agentapi.File{Name: name, Data: data}), own.Set(key, yamlfile.Scalar(path.Join("..", agentapi.FilesFolder, name)))
	}
	if text := s.Staged().Text(); text != "" {
		attach("staged-policy", ".yaml", []byte(text))
	}
	p := s.Target.Pipeline
	if p.Mapping == "" { // it is a build of Headgate's own program, which every rehearsal has
		own, p = own.Set("target.pipeline", yamlfile.Value{}), agentconf.PipelineFiles{}
	}
	named := [][2]string{{"target.pipeline.p4info", p.P4Info}, {"target.pipeline.device-config", p.DeviceConfig}, {"target.pipeline.mapping", p.Mapping}}
	if s.Slicing != nil {
		named = append(named, [2]string{"slicing.fabric", s.Slicing.File})
	}
	for _, n := range named {
		key, from := n[0], n[1]
		if from == "" {
			continue
		}
		if data, err := readSmall(from); err != nil {
			files, own = append(files, agentapi.File{Name: key, Problem: err.Error()}), own.Set(key, yamlfile.Value{})
		} else {
			attach(key, strings.ToLower(filepath.Ext(from)), data)
		}
	}
	text := own.Document()
	if len(text) > agentapi.MaxFileBytes {
		return append(files, agentapi.File{Name: agentapi.OwnFile, Problem: errTooLarge.Error()})
	}
	return append(files, agentapi.File{Name: agentapi.OwnFile, Data: []byte(text)})
}

var errTooLarge = fmt.Errorf("it has more than %d MiB", agentapi.MaxFileBytes>>20)

func readSmall(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, agentapi.MaxFileBytes+1))
	if len(data) > agentapi.MaxFileBytes {
		return nil, errTooLarge
	}
	return data, err
}

// withChanges writes what was set through the API into the file.
func withChanges(s *settings.Settings) yamlfile.Value {
	file := s.Portable()
	set := func(key string, value any) { file = file.Set(key, yamlfile.Scalar(fmt.Sprint(value))) }
	if s.Drained() {
		set("drained", true)
	}
	if s.State() != filter.Live {
		set("state", s.State())
	}
	if b := s.Limits(); b != s.Budget.Limits() {
		set("budget.groups", b.Groups)
		set("budget.members", b.Members)
		set("budget.group-size", b.GroupSize)
		set("budget.classes", b.Classes)
		set("budget.tolerance", b.Tolerance)
		set("budget.quiet", b.Quiet)
		set("budget.keep-next-hops", b.KeepNextHops)
		set("budget.resilient", b.Resilient)
	}
	for _, p := range s.Ports {
		if s.Enabled(p) != p.IsEnabled() {
			file = p.WithEnabled(file, s.Enabled(p))
		}
	}
	for i, p := range s.BGP.Peers {
		if _, shut := s.Changes.Shut[p.Label()]; shut {
			set(problem.Item("peers", i)+".disabled", true)
		}
	}
	return file
}
