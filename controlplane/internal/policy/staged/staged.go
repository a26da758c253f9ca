// Package staged is one switch's part of a fabric-wide policy, in the form that
// an agent takes: policies, and the neighbours that each is for.
package staged

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Format is the version of the layout.
const Format = 1

// MaxBytes keeps a document within one request to an agent.
const MaxBytes = 512 << 10

// Document is a checked file. It never changes.
type Document struct {
	Format    uint32          `yaml:"format,version"`
	Neighbors []Neighbors     `yaml:"neighbors"`
	Others    Binding         `yaml:"others"`
	Policies  []filter.Policy `yaml:"policies"`

	text, digest string
	bindings     map[string]Binding
	programs     map[compiled]*filter.Program
}

type compiled struct {
	policy string
	state  filter.State
}

// Neighbors are switches that are treated alike.
type Neighbors struct {
	Names   []string `yaml:"names,required"`
	Binding `yaml:",inline"`
}

// Binding names two of the document's policies. Without one, every route passes.
type Binding struct {
	Import string `yaml:"import"`
	Export string `yaml:"export"`
}

// Parse has a line in its error for each fault.
func Parse(name string, data []byte) (*Document, error) {
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s: a staged policy has at most %d KiB", name, MaxBytes>>10)
	}
	d := &Document{Format: Format, bindings: map[string]Binding{}}
	f, err := yamlfile.Decode(name, data, d)
	if err != nil {
		return nil, err
	}
	d.check(f)
	if f.Err() != nil {
		return nil, f.Err()
	}
	d.programs = map[compiled]*filter.Program{}
	for _, p := range d.Policies {
		for _, state := range filter.States {
			d.programs[compiled{p.Name, state}] = filter.Compile(p, state)
		}
	}
	d.text = yamlfile.Text(data)
	d.digest = Digest(d.text)
	return d, nil
}

func (d *Document) check(f *yamlfile.File) {
	var names []string
	var problems problem.List
	for i := range d.Policies {
		p, at := &d.Policies[i], problem.Item("policies", i)
		if slices.Contains(names, p.Name) {
			f.Faultf(at+".name", "there is already a policy named %q", p.Name)
		}
		p.Check(at, &problems)
		names = append(names, p.Name)
	}
	for _, p := range problems {
		f.Faultf(p.Path, "%s", p.Message)
	}
	checkBinding := func(at string, b Binding) {
		for key, name := range map[string]string{"import": b.Import, "export": b.Export} {
			if name != "" && !slices.Contains(names, name) {
				f.Faultf(at+"."+key, "there is no policy %q; %s", name, yamlfile.Suggest(name, names))
			}
		}
	}
	checkBinding("others", d.Others)
	for i, n := range d.Neighbors {
		at := problem.Item("neighbors", i)
		checkBinding(at, n.Binding)
		for j, name := range n.Names {
			if _, twice := d.bindings[name]; twice {
				f.Faultf(problem.Item(at+".names", j), "%q is named twice", name)
			}
			d.bindings[name] = n.Binding
		}
	}
}

// Text is the file as UTF-8, or "" for no document.
func (d *Document) Text() string {
	if d == nil {
		return ""
	}
	return d.text
}

// Digest is "" for no document.
func (d *Document) Digest() string {
	if d == nil {
		return ""
	}
	return d.digest
}

// Digest tells one text from another.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:8])
}

// For returns the policies of a peer, for a switch in a state. With no document they are nil.
func (d *Document) For(peer string, state filter.State) (in, out *filter.Program) {
	if d == nil {
		return nil, nil
	}
	b, named := d.binding(peer)
	if !named {
		b = d.Others
	}
	return d.programs[compiled{b.Import, state}], d.programs[compiled{b.Export, state}]
}

// binding takes a peer's name: that of its switch, and on further links #2 and so on.
func (d *Document) binding(peer string) (b Binding, named bool) {
	name, _, _ := strings.Cut(peer, "#")
	b, named = d.bindings[name]
	return b, named
}

// ReadsState reports whether any term matches on the switch's state.
func (d *Document) ReadsState() bool {
	return d != nil && slices.ContainsFunc(d.Policies, filter.Policy.ReadsState)
}

// Fits refuses a document that is for another switch, or for peers with other names.
func (d *Document) Fits(peers []string) error {
	known := func(peer string) bool { _, named := d.binding(peer); return named }
	if d == nil || len(d.Neighbors) == 0 || len(d.Neighbors[0].Names) == 0 || slices.ContainsFunc(peers, known) {
		return nil
	}
	return fmt.Errorf("the staged policy is for neighbours such as %q, and no peer has the name of one", d.Neighbors[0].Names[0])
}

// Load is [Parse] for a file.
func Load(path string) (*Document, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}
