// Package intent turns what an operator wants into a plan: the RPAs of each
// switch, and waves in which they can safely go on and come off. A plan is a
// scenario, so whatever runs those runs it.
package intent

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/internal/yamlfile"
	"github.com/headgate/headgate/rpa"
)

const format = 1

type spec struct {
	// Name starts the names of the RPAs.
	Name         string           `yaml:"name"`
	Destination  *rpa.Destination `yaml:"destination"`
	Equalize     *equalize        `yaml:"equalize"`
	Decommission *decommission    `yaml:"decommission"`
	Maintain     *maintain        `yaml:"maintain"`
	Prefer       *prefer          `yaml:"prefer"`
	Filter       *filter          `yaml:"filter"`
}

// Intent is a file with an intent in place of RPAs and steps.
type Intent struct {
	spec
	topology *topology.Topology
	file     *yamlfile.File
	// lines are the file's, of which the intent has those from first up to end.
	lines      []string
	first, end int
}

// Parse reads the intent and the topology. The other keys are a scenario's, and are checked with the plan.
func Parse(path string, data []byte) (*Intent, error) {
	type other []struct{ yamlfile.Foreign }
	var doc struct {
		yamlfile.Foreign
		Format   uint32        `yaml:"format,version"`
		Topology topology.Spec `yaml:"topology,required"`
		Intent   spec          `yaml:"intent,required"`
		RPAs     other         `yaml:"rpas"`
		Steps    other         `yaml:"steps"`
		Removal  other         `yaml:"removal"`
	}
	doc.Format = format
	f, err := yamlfile.Decode(path, data, &doc)
	if err != nil {
		return nil, err
	}
	for _, key := range []string{"rpas", "steps", "removal"} {
		if f.Has(key) {
			f.Faultf(key, "comes from the intent, so the file cannot have both")
		}
	}
	in := &Intent{spec: doc.Intent, file: f, lines: strings.Split(strings.TrimRight(yamlfile.Text(data), "\n"), "\n")}
	in.locate()
	if in.topology, _, err = scenario.BuildTopology(f, &doc.Topology, scenario.Beside(path)); err != nil {
		return nil, err
	}
	return in, nil
}

// locate finds the intent's lines, so that the plan can keep all others as they were written.
func (in *Intent) locate() {
	in.first = slices.IndexFunc(in.lines, func(line string) bool {
		key, _, _ := strings.Cut(line, ":")
		return strings.Trim(strings.TrimRight(key, " \t"), `"'`) == "intent"
	})
	if in.first < 0 {
		in.file.Faultf("intent", `must start a line, as "intent:", so that the plan can take its place`)
		return
	}
	in.end = in.first + 1
	for i := in.end; i < len(in.lines); i++ {
		if line := in.lines[i]; line != "" && strings.ContainsAny(line[:1], " \t}") {
			in.end = i + 1
		} else if line != "" && line[0] != '#' {
			break
		}
	}
}

// Plan is a scenario's text.
type Plan struct {
	// Text is for people. Aligned says the same, with every line of the intent's file where it was.
	Text, Aligned []byte
}

// Compile makes the plan. Its error has a line for each fault.
func (in *Intent) Compile() (Plan, error) {
	c := &compiler{Topology: in.topology, file: in.file.Clone(), name: in.Name}
	var kinds []func(*compiler)
	offer := func(name string, given bool, compile func(*compiler)) {
		if given {
			kinds, c.kind = append(kinds, compile), name
		}
	}
	offer("equalize", in.Equalize != nil, in.Equalize.compile)
	offer("decommission", in.Decommission != nil, in.Decommission.compile)
	offer("maintain", in.Maintain != nil, in.Maintain.compile)
	offer("prefer", in.Prefer != nil, in.Prefer.compile)
	offer("filter", in.Filter != nil, in.Filter.compile)
	if len(kinds) != 1 {
		c.file.Faultf("intent", "needs exactly one of equalize, decommission, maintain, prefer and filter")
		return Plan{}, c.file.Err()
	}
	if c.prepare(in.Destination); c.file.Err() == nil {
		kinds[0](c)
	}
	if err := c.file.Err(); err != nil {
		return Plan{}, err
	}
	return in.render(c), nil
}

func (in *Intent) render(c *compiler) Plan {
	lines := slices.Clone(in.lines)
	for i, line := range lines {
		if line == "..." || line == "---" || i >= in.first && i < in.end {
			lines[i] = "#   " + line
		}
	}
	var tail strings.Builder
	if !in.file.Has("format") {
		fmt.Fprintf(&tail, "\nformat: %d\n", format)
	}
	for i, section := range []*strings.Builder{&c.rpas, &c.steps, &c.removal} {
		if section.Len() > 0 {
			fmt.Fprintf(&tail, "\n%s:\n%s", []string{"rpas", "steps", "removal"}[i], section)
		}
	}
	kept := slices.Concat(lines[:in.first], lines[in.end:])
	text := strings.TrimRight(strings.Join(kept, "\n"), "\n") + "\n\n# The rest was made by \"headgate plan compile\", from:\n#\n" + strings.Join(lines[in.first:in.end], "\n")
	return Plan{
		Text:    []byte(strings.ReplaceAll(text, "\n\n\n", "\n\n") + "\n" + tail.String()),
		Aligned: []byte(strings.Join(lines, "\n") + "\n" + tail.String()),
	}
}

// prepare ranks the switches by how far they are from the destination's origins.
func (c *compiler) prepare(d *rpa.Destination) {
	if c.name == "" {
		c.name = c.kind
	}
	c.patterns = newPatterns(c.Topology)
	given := d != nil
	if !given {
		d = &rpa.Destination{Prefixes: []rpa.PrefixRange{routematch.Exactly(netip.PrefixFrom(netip.IPv4Unspecified(), 0))}}
	}
	// A document of the same name and destination tells what is wrong with either.
	trial := rpa.Document{Name: c.name, PathSelection: []rpa.PathSelection{{Name: "s", Destination: *d, NativeMinimum: &rpa.NativeMinimum{NextHops: 1}}}}
	for _, p := range trial.Validate() {
		c.file.Faultf("intent"+strings.TrimPrefix(p.Path[1:], ".path-selection[0]"), "%s", p.Message)
	}
	if c.kind == "filter" {
		if given {
			c.file.Faultf("intent.destination", "means nothing to filter, which has its own lists")
		}
		return
	}
	c.destination = spellDestination(d)
	if len(c.origins(d)) == 0 && c.file.Err() == nil {
		c.file.Faultf("intent.destination", "no switch originates %s; give the routes that the plan is about", c.destination)
	}
	c.parts = c.split(d)
	c.aim(c.parts[0])
}
