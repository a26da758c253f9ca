package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/goccy/go-yaml"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/statefile"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// CompileOptions say what [Compile] writes.
type CompileOptions struct {
	// Dir gets a file for each switch. Without it only the lock is written.
	Dir string
	// Running is the RPL that the fabric runs now. Dir then gets a folder for each phase of the change.
	Running string
	// FRR writes FRR's configuration for every switch, and not only for those that the topology says run it.
	FRR bool
	// RPAs are files that are refused if they depend on a community which the policy never sets.
	RPAs []string
	// Warn, if set, is told of each warning.
	Warn func(string)
}

// compilation says what was written, and what an origin must put on a route.
type compilation struct {
	Switches int `json:"switches"`
	// Policies has the community that chooses each, and Tags that of each tag.
	Policies []tagged `json:"policies"`
	Tags     []tagged `json:"tags"`
	// RPAs carry out the weights.
	RPAs        []weighting `json:"rpas"`
	Lock        string      `json:"lock"`
	LockChanged bool        `json:"lock_changed"`
	Warnings    []string    `json:"warnings"`
}

// tagged is a policy or a tag.
type tagged struct {
	Name      string `json:"name"`
	Community string `json:"community"`
	// Leaving keeps a policy's paths as a last resort, for a prefix that is moving to another.
	Leaving string `json:"leaving,omitempty"`
}

// weighting is an RPA, and the switches that need it.
type weighting struct {
	Name     string   `json:"name"`
	Switches []string `json:"switches"`
}

// Compile writes each switch's policy, and says what an origin must put on a route.
func Compile(src Source, o CompileOptions) (Answer, error) {
	c, err := compile(src, o)
	if err != nil {
		return nil, err
	}
	if o.Warn != nil {
		for _, warning := range c.Warnings {
			o.Warn(warning)
		}
	}
	return c, nil
}

// compile writes the lock first, so that no switch can have a number which that does not.
func compile(src Source, o CompileOptions) (compilation, error) {
	s, err := scenario.Load(src.Topology)
	if err != nil {
		return compilation{}, problem.BadInput(err)
	}
	for id := 0; o.FRR && id < len(s.Nodes); id++ {
		s.Nodes[id].Kind = topology.FRR
	}
	lock, err := src.lock()
	lock = cmp.Or(lock, lower.NewLock())
	var old *lower.Fabric
	if err == nil && o.Running != "" {
		old, _, err = bind(o.Running, s.Topology, lock)
	}
	if err != nil {
		return compilation{}, problem.BadInput(err)
	}
	f, warnings, err := bind(src.File, s.Topology, lock)
	if err == nil {
		err = checkRPAs(f, o.RPAs)
	}
	if err != nil {
		return compilation{}, problem.BadInput(err)
	}
	c := describe(f)
	if c.Lock, c.LockChanged, c.Warnings = src.lockPath(), lock.Changed, append(c.Warnings, warnings...); lock.Changed {
		if err := statefile.Replace(c.Lock, []byte(lock.Text()), 0o666); err != nil {
			return c, err
		}
	}
	if o.Dir == "" {
		return c, nil
	}
	if old == nil {
		return c, errors.Join(writeStage(o.Dir, f.Stage()), writeExtras(o.Dir, f))
	}
	for i, phase := range lower.Phases {
		if err := writeStage(filepath.Join(o.Dir, fmt.Sprintf("%d-%s", i+1, phase)), f.From(old, phase)); err != nil {
			return c, err
		}
	}
	return c, writeExtras(o.Dir, f)
}

func checkRPAs(f *lower.Fabric, paths []string) (faults error) {
	var others []attr.Community
	for _, n := range f.Nodes {
		for _, o := range n.Origins {
			others = append(others, o.Communities...)
		}
	}
	for _, path := range paths {
		data, err := textfile.Read(path)
		if err != nil {
			return err
		}
		d, _, err := rpa.Parse(path, data)
		if err != nil {
			return err
		}
		if err := f.CheckRPA(d, others); err != nil {
			faults = errors.Join(faults, fmt.Errorf("%s: %w", path, err))
		}
	}
	return faults
}

func describe(f *lower.Fabric) compilation {
	c := compilation{Policies: []tagged{}, Tags: []tagged{}, RPAs: []weighting{}, Warnings: []string{}}
	for id := range topology.NodeID(len(f.Nodes)) {
		if f.Inside(id) {
			c.Switches++
		}
	}
	for _, p := range f.Policies {
		c.Policies = append(c.Policies, tagged{p.Name, f.PolicyTag(p).String(), f.LeavingTag(p).String()})
	}
	for _, t := range f.Tags {
		c.Tags = append(c.Tags, tagged{Name: t.Name, Community: f.RouteTag(t).String()})
	}
	for _, w := range f.Weights() {
		c.RPAs = append(c.RPAs, weighting{w.Name, f.Names(w.Nodes)})
	}
	return c
}

func (c compilation) String() string {
	var b strings.Builder
	policies, tags := texttable.New("Policy", "Chosen by", "While leaving it"), texttable.New("Tag", "Community")
	for _, p := range c.Policies {
		policies.Add(p.Name, p.Community, p.Leaving)
	}
	for _, t := range c.Tags {
		tags.Add(t.Name, t.Community)
	}
	for _, table := range []*texttable.Table{policies, tags} {
		if table.Len() > 0 {
			_ = table.Print(&b) // a builder takes everything
			b.WriteString("\n")
		}
	}
	for _, w := range c.RPAs {
		fmt.Fprintf(&b, "The weights need the RPA %s on %s.\n", w.Name, texttable.Some(w.Switches))
	}
	if fmt.Fprintf(&b, "Compiled for %s.\n", texttable.Count(c.Switches, "switch")); c.LockChanged {
		fmt.Fprintf(&b, "%s has new numbers; keep it with the policy.\n", texttable.Plain(c.Lock))
	}
	return b.String()
}

// render returns a switch's file, in the form that it runs.
func render(b []byte, stage *lower.Stage, id topology.NodeID) (name string, text []byte, err error) {
	n := &stage.Nodes[id]
	if n.Kind == topology.FRR {
		return n.Name + ".frr.conf", stage.AppendFRR(b, id, nil), nil
	}
	if text = stage.AppendAgent(b, id); len(text) > staged.MaxBytes {
		err = problem.BadInput(fmt.Errorf("the policy of %s has %d KiB, and an agent takes %d", n.Name, len(text)>>10, staged.MaxBytes>>10))
	}
	return n.Name + ".yaml", text, err
}

func writeStage(dir string, stage *lower.Stage) (err error) {
	err = os.MkdirAll(dir, 0o777)
	var text []byte
	for id := topology.NodeID(0); int(id) < len(stage.Nodes) && err == nil; id++ {
		var name string
		if !stage.Inside(id) {
			continue
		}
		if name, text, err = render(text[:0], stage, id); err == nil {
			err = os.WriteFile(filepath.Join(dir, name), text, 0o666)
		}
	}
	return err
}

// writeExtras writes the weights' RPAs, and what puts an FRR in each state.
func writeExtras(dir string, f *lower.Fabric) error {
	files := map[string][]byte{}
	for _, w := range f.Weights() {
		text, err := json.Marshal(w.Document)
		if err == nil {
			text, err = yaml.JSONToYAML(text)
		}
		if err != nil {
			return err
		}
		files[filepath.Join("rpas", w.Name+".yaml")] = append(fmt.Appendf(nil, "# For %s\n", strings.Join(f.Names(w.Nodes), " ")), text...)
	}
	for id, n := range f.Nodes {
		if n.Kind == topology.FRR && f.Inside(topology.NodeID(id)) {
			for _, state := range filter.States {
				files[filepath.Join("frr-states", state.String()+".conf")] = []byte(strings.Join(f.FRRState(state), "\n") + "\n")
			}
			break
		}
	}
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(path, text, 0o666); err != nil {
			return err
		}
	}
	return nil
}
