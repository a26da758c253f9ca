// Package scenario reads a scenario file: a topology, demands, steps and checks.
// It also follows the state that the steps lead to, and judges what a runner
// observes. It has no sockets, goroutines or clock, so any runner can use it.
package scenario

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
	"github.com/headgate/headgate/rpa"
)

const (
	format   = 1
	maxFlows = 1_000_000
)

// Scenario is a checked file, with its selectors resolved.
type Scenario struct {
	*topology.Topology
	Settings
	Name string
	// Budget is that of every switch for which [Scenario.BudgetOf] has no other.
	Budget fib.Budget
	// Slicing is nil without slices.
	Slicing      *slicespec.Fabric
	SliceControl SliceControl
	// Egress is nil without an egress controller.
	Egress *Egress
	// Policy is nil without RPL.
	Policy *Policy
	// Programs has the switches that run a user's own.
	Programs map[topology.NodeID]*Program
	Deploy   Deploy
	Demands  []Demand
	Steps    []Step
	Checks   []Check
	// Warnings are those of the switches' own files, its RPAs and its policy, each with its place.
	Warnings []string

	// own is indexed by [topology.NodeID], as far as switches have files of their own.
	own     []*configs.Switch
	budgets map[topology.NodeID]fib.Budget
	// start is nil unless the file has that key, and inForce has its RPAs.
	start   *State
	inForce []Action
}

// Settings say how a scenario is run.
type Settings struct {
	// Flows is how many packets, each of its own flow, make one measurement.
	Flows uint32 `yaml:"flows"`
	// Jitter is the longest that a session holds back a prefix's update during a step.
	Jitter bgp.Duration `yaml:"jitter"`
	// Timeout is how long the fabric may take to settle, each time.
	Timeout bgp.Duration `yaml:"timeout"`
	Seed    uint64       `yaml:"seed"`
}

// Demand is traffic, spread evenly from each of some switches to each of some addresses.
type Demand struct {
	From []topology.NodeID
	To   []netip.Addr
	Rate attr.Bandwidth
}

type file struct {
	Format      uint32           `yaml:"format,version"`
	Name        string           `yaml:"name"`
	Description string           `yaml:"description"`
	Topology    topology.Spec    `yaml:"topology,required"`
	Budget      budgetSpec       `yaml:"budget"`
	Budgets     []roleBudgetSpec `yaml:"budgets"`
	Slicing     *slicingSpec     `yaml:"slicing"`
	Egress      *egressSpec      `yaml:"egress"`
	Policy      *policySpec      `yaml:"policy"`
	Programs    []programSpec    `yaml:"programs"`
	Deploy      Deploy           `yaml:"deploy"`
	Settings    Settings         `yaml:",inline"`
	RPAs        []rpa.Document   `yaml:"rpas"`
	Demands     []demandSpec     `yaml:"demands"`
	Start       []stepSpec       `yaml:"start"`
	Steps       []stepSpec       `yaml:"steps"`
	Removal     []stepSpec       `yaml:"removal"`
	Checks      []checkSpec      `yaml:"checks"`
}

type demandSpec struct {
	Name string            `yaml:"name"`
	From topology.Selector `yaml:"from,required"`
	// To has addresses, prefixes, and items of a selector.
	To   []string        `yaml:"to,required"`
	Rate *attr.Bandwidth `yaml:"rate"`
}

// reader resolves a decoded file, and records its faults.
type reader struct {
	*Scenario
	file *yamlfile.File
	read Files
	rpas map[string]*rpa.Document
	// running is the policy at the step in hand, or nil.
	running     *lower.Fabric
	lockName    string
	demandNames map[string]int
}

// Load reads a scenario, or a containerlab file as one that has only a topology.
// Its error has a line for each fault, as file:line:column and cause.
func Load(path string) (*Scenario, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that is in memory. Files that it names are found beside the path.
func Parse(path string, data []byte) (*Scenario, error) { return ParseWith(path, data, Beside(path)) }

// ParseWith is [Parse] with another way to the files that it names.
func ParseWith(path string, data []byte, read Files) (s *Scenario, err error) {
	spec := defaultFile()
	if topology.IsContainerlab(path, data) {
		s = &Scenario{Name: texttable.Plain(stem(path)), Settings: spec.Settings, Budget: fib.DefaultBudget(), Deploy: spec.Deploy}
		if s.Topology, err = topology.FromContainerlab(path, data); err != nil {
			return nil, err
		}
		return s, nil
	}
	if err := checkFormat(path, data); err != nil {
		return nil, err
	}
	f, err := yamlfile.Decode(path, data, &spec)
	if err != nil {
		return nil, err
	}
	return spec.resolve(path, f, read)
}

func defaultFile() file {
	return file{Format: format, Settings: Settings{Flows: 1000, Timeout: bgp.Duration(time.Minute)}, Deploy: defaultDeploy()}
}

func stem(path string) string {
	name, _, _ := strings.Cut(filepath.Base(path), ".")
	return name
}

func (spec *file) resolve(path string, f *yamlfile.File, read Files) (s *Scenario, err error) {
	s = &Scenario{Name: texttable.Plain(cmp.Or(spec.Name, stem(path))), Settings: spec.Settings}
	var folder *configs.Folder
	if s.Topology, folder, err = BuildTopology(f, &spec.Topology, read); err != nil {
		return nil, err
	} else if folder != nil {
		s.own, s.Warnings = folder.Switches, folder.Warnings()
	}
	r := reader{Scenario: s, file: f, read: read, rpas: map[string]*rpa.Document{}}
	r.settings()
	r.deploy(spec.Deploy)
	r.budget(spec.Budget, spec.Budgets)
	r.programs(spec.Programs)
	r.ownPrograms()
	if slices.ContainsFunc(s.Links, func(l topology.Link) bool { return l.Bundle != nil }) && (spec.Slicing != nil || spec.Egress != nil) {
		f.Faultf("topology", "slices and egress control take no bundles")
	}
	r.slicing(spec.Slicing)
	r.nameDemands(spec.Demands)
	r.egress(spec.Egress)
	r.documents(spec.RPAs)
	r.policy(spec.Policy)
	state := r.begin(spec.Start)
	r.steps(state, "steps", spec.Steps)
	r.steps(state, "removal", spec.Removal)
	r.checkOwnPolicies()
	for i, d := range spec.Demands {
		r.demand(problem.Item("demands", i), d)
	}
	r.checks(spec.Checks, map[string][]stepSpec{"steps": spec.Steps, "removal": spec.Removal})
	if err := f.Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// IsIntent reports whether a file has an intent in the place of its steps.
func IsIntent(data []byte) bool {
	var head struct {
		yamlfile.Foreign
		Intent *struct{ yamlfile.Foreign } `yaml:"intent"`
	}
	_, err := yamlfile.Decode("", data, &head)
	return err == nil && head.Intent != nil
}

// checkFormat comes first, so that a newer file, or an intent, is not answered with its unknown keys.
func checkFormat(path string, data []byte) error {
	var head struct {
		yamlfile.Foreign
		Format uint32                      `yaml:"format,version"`
		Intent *struct{ yamlfile.Foreign } `yaml:"intent"`
	}
	head.Format = format
	f, err := yamlfile.Decode(path, data, &head)
	if err != nil {
		return err
	}
	if head.Intent != nil {
		f.Faultf("intent", "make a plan of it first, with \"headgate plan compile\"")
	}
	return f.Err()
}

func (r *reader) settings() {
	if r.Flows == 0 || r.Flows > maxFlows {
		r.file.Faultf("flows", "must be from 1 to %d", maxFlows)
	}
	if r.Timeout == 0 {
		r.file.Faultf("timeout", "must be above 0")
	} else if r.Timeout <= r.Jitter {
		r.file.Faultf("jitter", "the timeout, %s, must be longer than jitter", time.Duration(r.Timeout))
	}
}

func (r *reader) documents(documents []rpa.Document) {
	warnings := r.file.Clone()
	for i := range documents {
		d, at := &documents[i], problem.Item("rpas", i)
		if r.rpas[d.Name] != nil {
			r.file.Faultf(at+".name", "there is already an RPA named %q", d.Name)
		}
		r.rpas[d.Name] = d
		if lower.IsWeighting(d.Name) {
			r.file.Faultf(at+".name", "names that begin so are kept for the weights of a policy")
		}
		for _, p := range d.Validate() {
			r.file.Faultf(at+p.Path[1:], "%s", p.Message)
		}
		for _, p := range d.Warnings() {
			warnings.Faultf(at+p.Path[1:], "%s", p.Message)
		}
	}
	if lines := warnings.Err(); lines != nil {
		r.Warnings = append(r.Warnings, strings.Split(lines.Error(), "\n")...)
	}
}

func (r *reader) demand(at string, spec demandSpec) {
	d := Demand{From: r.Select(r.file, at+".from", spec.From), Rate: *cmp.Or(spec.Rate, new(attr.Gbps))}
	// The name of a block stands for its hosts.
	if leaves := slices.DeleteFunc(slices.Clone(d.From), func(id topology.NodeID) bool { return r.Nodes[id].IsBlockSpine() }); len(leaves) > 0 {
		d.From = leaves
	}
	if d.Rate <= 0 {
		r.file.Faultf(at+".rate", "must be above 0")
	}
	if len(spec.To) == 0 {
		r.file.Faultf(at+".to", "names no destination")
	}
	seen := map[netip.Addr]bool{}
	for i, text := range spec.To {
		addresses, err := r.Destinations(text)
		if err != nil {
			r.file.Faultf(problem.Item(at+".to", i), "%v", err)
		}
		for _, a := range addresses {
			if !seen[a] {
				seen[a], d.To = true, append(d.To, a)
			}
		}
	}
	r.Demands = append(r.Demands, d)
}

// Destinations returns the hosts that an address, a prefix or a pattern of switches stands for.
func (s *Scenario) Destinations(text string) (hosts []netip.Addr, err error) {
	if a, err := netip.ParseAddr(text); err == nil {
		return []netip.Addr{a}, s.CheckHost(a)
	}
	if p, err := netip.ParsePrefix(text); err == nil {
		a := s.HostIn(p.Masked())
		return []netip.Addr{a}, s.CheckHost(a)
	}
	nodes, err := s.Find(text)
	if err != nil {
		return nil, err
	}
	for _, id := range nodes {
		for _, o := range s.Targets(id) {
			hosts = append(hosts, s.HostIn(o.Prefix))
		}
	}
	if len(hosts) == 0 {
		return nil, fmt.Errorf("%s originates no prefix at the start; give an address", text)
	}
	return hosts, nil
}
