package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// The verbs of a fabric with an RPL policy.
const (
	SetState    Verb = "set-state"
	Tag         Verb = "tag"
	StagePolicy Verb = "stage-policy"
)

// Policy is the RPL that a scenario starts with, or stages.
type Policy struct {
	// Start is nil where the switches have none at first.
	Start *Staged
	Lock  *lower.Lock
}

type policySpec struct {
	File string    `yaml:"file"`
	Lock string    `yaml:"lock"`
	Tag  []tagSpec `yaml:"tag"`
}

type tagSpec struct {
	Nodes topology.Selector `yaml:"nodes,required"`
	// Within, unless left out, covers the prefixes that are meant.
	Within netip.Prefix `yaml:"within"`
	Policy string       `yaml:"policy"`
	Tags   []string     `yaml:"tags"`
}

type stateSpec struct {
	Nodes topology.Selector `yaml:"nodes,required"`
	To    filter.State      `yaml:"to,required"`
}

type policyStepSpec struct {
	SetState *stateSpec `yaml:"set-state"`
	Tag      *tagSpec   `yaml:"tag"`
	Stage    string     `yaml:"stage-policy"`
}

// Tagging is what an origin is to put on its prefixes.
type Tagging struct {
	within netip.Prefix
	fabric *lower.Fabric
	policy *rpl.Policy
	tags   []attr.Community
	// leaving also names the policy that each prefix has had.
	leaving bool
}

func (r *reader) policy(spec *policySpec) {
	if spec == nil {
		return
	}
	r.lockName = spec.Lock
	if spec.File != "" {
		r.running = r.bind("policy.file", spec.File)
		if r.running == nil {
			return
		}
		r.Policy.Start = NewStaged(r.running.Stage())
		for _, w := range r.running.Weights() {
			r.rpas[w.Name] = w.Document
		}
	}
	for i, tag := range spec.Tag {
		at := problem.Item("policy.tag", i)
		nodes, tagging := r.Select(r.file, at+".nodes", tag.Nodes), r.tagging(at, tag)
		for i := 0; tagging != nil && i < len(nodes); i++ {
			n := &r.Nodes[nodes[i]]
			origins, err := tagging.apply(nodes[i], n.Origins)
			n.Origins = origins
			if err != nil {
				r.file.Faultf(at, "%s %v", n.Name, err)
				break
			}
		}
	}
}

// bind returns nil where it has recorded a fault.
func (r *reader) bind(at, name string) *lower.Fabric {
	fabric, err := r.readPolicy(name)
	if err != nil {
		r.file.Faultf(at, "%v", err)
		return nil
	}
	for _, warning := range fabric.Warnings() {
		warning = name + ": " + warning
		if !slices.Contains(r.Warnings, warning) {
			r.Warnings = append(r.Warnings, warning)
		}
	}
	return fabric
}

func (r *reader) readPolicy(name string) (*lower.Fabric, error) {
	path, data, err := r.read(name)
	if err != nil {
		return nil, err
	}
	program, report := rpl.Parse(path, data)
	if program == nil {
		return nil, fmt.Errorf("it has errors:\n%w", report)
	}
	if r.Policy == nil {
		lock := lower.NewLock()
		path, data, err := r.read(cmp.Or(r.lockName, filepath.Join(filepath.Dir(name), lower.LockName)))
		if err == nil {
			lock, err = lower.ParseLock(path, data)
		}
		if err != nil && (r.lockName != "" || !errors.Is(err, fs.ErrNotExist)) {
			return nil, err
		}
		r.Policy = &Policy{Lock: lock}
	}
	fabric, err := lower.Bind(program, r.Topology, r.Policy.Lock)
	if err != nil {
		return nil, err
	}
	return fabric, fabric.Check()
}

// tagging returns nil where it has recorded a fault.
func (r *reader) tagging(at string, spec tagSpec) *Tagging {
	f := r.running
	if f == nil {
		r.file.Faultf(at, "the switches have no policy yet; give policy.file, or a stage-policy step before this")
		return nil
	}
	t := &Tagging{within: spec.Within, fabric: f, policy: f.Policy(spec.Policy)}
	var policies, tags []string
	for _, p := range f.Policies {
		policies = append(policies, p.Name)
	}
	for _, tag := range f.Tags {
		tags = append(tags, tag.Name)
	}
	if t.policy == nil && spec.Policy != "" {
		r.file.Faultf(at+".policy", "the policy file has no %.80q; %s", spec.Policy, yamlfile.Suggest(spec.Policy, policies))
		return nil
	}
	for i, name := range spec.Tags {
		known := slices.Index(tags, name)
		if known < 0 {
			r.file.Faultf(problem.Item(at+".tags", i), "the policy file has no tag %.80q; %s", name, yamlfile.Suggest(name, tags))
			return nil
		}
		t.tags = append(t.tags, f.RouteTag(f.Tags[known]))
	}
	return t
}

// apply replaces all that the policy file gives a meaning. Its error follows a switch's name.
func (t *Tagging) apply(id topology.NodeID, old []topology.Origin) ([]topology.Origin, error) {
	f, origins, found := t.fabric, slices.Clone(old), false
	if t.policy != nil && !f.Inside(id) {
		return old, errors.New("is outside the fabric, which strips a policy's tag; choose the policy by its origin's tags")
	} else if t.policy != nil && !f.Originates(id, t.policy) {
		return old, fmt.Errorf("is where no path of %s starts", t.policy.Name)
	}
	for i, o := range old {
		if t.within.IsValid() && (!t.within.Contains(o.Prefix.Addr()) || o.Prefix.Bits() < t.within.Bits()) {
			continue
		}
		list := slices.DeleteFunc(slices.Clone(o.Communities), func(c attr.Community) bool {
			return f.Owns(c) || slices.ContainsFunc(f.Tags, func(tag *rpl.Tag) bool { return f.RouteTag(tag) == c })
		})
		list = append(list, t.tags...)
		if t.policy != nil {
			list = append(list, f.PolicyTag(t.policy))
		}
		if had := f.Governing(id, o.Communities); t.leaving && had != nil {
			if next := f.Governing(id, list); next != nil && next != had {
				list = append(list, f.LeavingTag(had))
			}
		}
		origins[i].Communities, found = list, true
	}
	if !found && t.within.IsValid() {
		return old, fmt.Errorf("originates no prefix within %s", t.within)
	} else if !found {
		return old, errors.New("originates no prefix")
	}
	return origins, nil
}

func (r *reader) policyAction(spec policyStepSpec, a *Action, begin func(Verb, ...string) string) {
	if s := spec.SetState; s != nil {
		a.Nodes, a.State = r.Select(r.file, begin(SetState, strings.Join(s.Nodes, " "), "to", s.To.String())+".nodes", s.Nodes), s.To
	}
	if s := spec.Tag; s != nil {
		at := begin(Tag, strings.Join(s.Nodes, " "), "with", cmp.Or(strings.TrimSpace(s.Policy+" "+strings.Join(s.Tags, " ")), "nothing"))
		a.Nodes, a.Tagging = r.Select(r.file, at+".nodes", s.Nodes), r.tagging(at, *s)
	}
	if spec.Stage != "" {
		begin(StagePolicy, spec.Stage)
	}
}

// retag first has the prefixes keep their old paths as a last resort, so that no switch is without a route while the new ones spread.
func retag(a Action) []Action {
	if a.Tagging == nil {
		return []Action{a}
	}
	both, tagging := a, *a.Tagging
	tagging.leaving = true
	both.Tagging, both.Title = &tagging, a.Title+" (on both policies)"
	return []Action{both, a}
}

// stage has each phase go up tier by tier. Weights come once routes have the tags that they read.
func (r *reader) stage(at, title, name string, state *State) (actions []Action) {
	old, next := r.running, r.bind(at, name)
	if next == nil {
		return nil
	}
	r.running = next
	has := make([]*Staged, len(r.Nodes))
	for id := range has {
		has[id] = state.Nodes[id].Policy
	}
	for _, phase := range lower.Phases {
		staged := NewStaged(next.From(old, phase))
		waves := map[[2]int][]topology.NodeID{}
		for i, n := range r.Nodes {
			if id := topology.NodeID(i); staged.Text(id) != has[id].Text(id) && (has[id] != nil || staged.Inside(id)) {
				key := [2]int{n.Tier, int(n.Kind)}
				waves[key], has[id] = append(waves[key], id), staged
			}
		}
		for _, key := range slices.SortedFunc(maps.Keys(waves), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) {
			actions = append(actions, Action{Verb: StagePolicy, Title: fmt.Sprintf("%s (%s, tier %d)", title, phase, key[0]), Nodes: waves[key], Staged: staged})
		}
		if phase == lower.Switch {
			actions = append(actions, r.reweigh(title, next, state)...)
		}
	}
	if len(actions) == 0 {
		r.file.Faultf(at, "it would change no switch")
	}
	r.checkStaged(at, old, state)
	return actions
}

func (r *reader) reweigh(title string, next *lower.Fabric, state *State) (actions []Action) {
	wanted, stale := map[string][]topology.NodeID{}, map[string][]topology.NodeID{}
	for _, w := range next.Weights() {
		wanted[w.Name] = w.Nodes
		actions = append(actions, Action{Verb: ApplyRPA, Title: title + " (apply " + w.Name + ")", Nodes: w.Nodes, RPA: w.Document})
		r.rpas[w.Name] = w.Document
	}
	for id, n := range state.Nodes {
		for _, d := range n.RPAs {
			if lower.IsWeighting(d.Name) && !slices.Contains(wanted[d.Name], topology.NodeID(id)) {
				stale[d.Name] = append(stale[d.Name], topology.NodeID(id))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(stale)) {
		actions = append(actions, Action{Verb: RemoveRPA, Title: title + " (remove " + name + ")", Nodes: stale[name], RPA: r.rpas[name]})
	}
	return actions
}

// checkStaged refuses a policy that takes away what an RPA or an origin still depends on.
func (r *reader) checkStaged(at string, old *lower.Fabric, state *State) {
	checked := map[string]bool{}
	for i, n := range state.Nodes {
		for _, d := range n.RPAs {
			if !checked[d.Name] && !lower.IsWeighting(d.Name) {
				if err := r.running.CheckRPA(d, r.communities(state)); err != nil {
					r.file.Faultf(at, "%v; or remove the RPA first", err)
				}
			}
			checked[d.Name] = true
		}
		for _, o := range n.Origins {
			if old == nil {
				break
			}
			if had := old.Governing(topology.NodeID(i), o.Communities); had != nil && !had.Chosen && r.running.Policy(had.Name) == nil {
				r.file.Faultf(at, "it has no policy %s, whose tag %s still puts on %s; move the prefix first", had.Name, r.Nodes[i].Name, o.Prefix)
				return
			}
		}
	}
}

// communities returns those that origins give their prefixes.
func (r *reader) communities(state *State) []attr.Community {
	set := map[attr.Community]bool{}
	for _, n := range state.Nodes {
		for _, o := range n.Origins {
			for _, c := range o.Communities {
				set[c] = true
			}
		}
	}
	return slices.Collect(maps.Keys(set))
}
