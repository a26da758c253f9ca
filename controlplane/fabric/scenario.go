package fabric

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/internal/yamlfile"
)

// scenario adds the description again, with the rendered files for its topology, and checks those by reading it.
func (r *rendering) scenario() error {
	const name = "scenario.yaml"
	head, body := "format: 1\n", yamlfile.Mapping().With("topology", r.topology()).Document()
	alone := head + body
	text := alone
	if !topology.IsContainerlab(r.path, r.text) {
		var err error
		if text, err = r.replaceTopology(body); err != nil {
			return err
		}
	}
	if !nameKey.MatchString(text) {
		text += yamlfile.Mapping().WithText("name", r.Name).Document()
	}
	r.add(name, "#", text)
	path, texts := filepath.Join(r.dir, name), map[string]string{}
	for name, data := range r.files {
		texts[name] = string(data)
	}
	files := func(name string) (string, []byte, error) {
		if _, data, err := scenario.Bundle(texts)(name); err == nil {
			return filepath.Join(r.dir, name), data, nil
		}
		return scenario.Beside(path)(name)
	}
	parse := scenario.ParseWith
	if scenario.IsIntent(r.text) {
		parse = scenario.ParseFabric
	}
	_, whole := parse(path, r.files[name], files)
	if whole == nil {
		return nil
	}
	if _, err := scenario.ParseWith(path, []byte(alone), files); err != nil {
		return fmt.Errorf("%s: an agent would refuse its file:\n%w", r.path, err)
	}
	r.warnf("%s needs mending before it can be run: %v", path, whole)
	return nil
}

// topology says what the switches' files cannot.
func (r *rendering) topology() yamlfile.Value {
	var nodes, links, absent []yamlfile.Value
	for id, n := range r.Nodes {
		var origins []yamlfile.Value
		for _, o := range n.Origins {
			if n.Own == nil && o.Packets == topology.Discard || n.Own != nil && (o.Source == topology.Originated || o.Source == topology.Listed && o.Packets != topology.Forward) {
				origins = append(origins, spellOrigin(o, n.Own != nil && o.Source == topology.Originated))
			}
		}
		node := yamlfile.Mapping().WithText("name", n.Name).WithText("block", n.Block)
		placed := r.Own(topology.NodeID(id)) == nil && (n.Role == "" || strings.Contains(configs.PlaceLine(&n), "role="))
		if !placed {
			node = node.WithText("role", n.Role).WithText("tier", fmt.Sprint(n.Tier))
		}
		if !placed || origins != nil || n.Block != "" || r.Policy != nil { // the order decides the text of a compiled policy
			nodes = append(nodes, node.With("originate", yamlfile.List(origins...)))
		}
		if n.Absent {
			absent = append(absent, yamlfile.Scalar(n.Name))
		}
	}
	for id, l := range r.Links {
		if l.Filed != nil && r.HasSession(topology.LinkID(id)) && r.Nodes[l.Ends[1].Node].Own != nil && !l.Ends[0].IPv4.IsValid() && l.Bundle == nil {
			ports := yamlfile.Scalars(fmt.Sprint(l.Ends[0].Port), fmt.Sprint(l.Ends[1].Port))
			links = append(links, yamlfile.Mapping().WithText("a", r.Nodes[l.Ends[0].Node].Name).WithText("b", r.Nodes[l.Ends[1].Node].Name).With("ports", ports))
		}
	}
	v := yamlfile.Mapping().WithText("configs", agentsDir).With("nodes", yamlfile.List(nodes...)).With("links", yamlfile.List(links...)).With("absent", yamlfile.List(absent...))
	if r.Speed > 0 {
		v = v.WithText("speed", r.Speed.String())
	}
	return v
}

func spellOrigin(o topology.Origin, withCommunities bool) yamlfile.Value {
	var communities []string
	for i := 0; i < len(o.Communities) && withCommunities; i++ {
		communities = append(communities, o.Communities[i].String())
	}
	return yamlfile.Mapping().WithText("prefix", o.Prefix.String()).With("communities", yamlfile.Scalars(communities...)).WithText("packets", o.Packets.String())
}

var nameKey = regexp.MustCompile(`(?m)^["']?name["']?[ \t]*:`)

// topologyBlock is that key, and the lines under it.
var topologyBlock = regexp.MustCompile(`(?m)^["']?topology["']?[ \t]*:.*\n(?:(?:#.*\n|\n)*[ \t}].*\n)*`)

// replaceTopology keeps the description's other lines as they were written, and takes along the files that they name.
func (r *rendering) replaceTopology(block string) (string, error) {
	text := yamlfile.Text(r.text) + "\n"
	if strings.ContainsAny(topologyBlock.FindString(text), "&") || !topologyBlock.MatchString(text) || json.Valid(r.text) {
		f, err := yamlfile.Decode(r.path, r.text, new(map[string]any))
		if err != nil {
			return "", err
		}
		text = f.Value().Document()
	}
	at := topologyBlock.FindStringIndex(text)
	before, after := text[:at[0]], text[at[1]:]
	for _, name := range slices.Sorted(maps.Keys(r.named)) {
		inTopology := !strings.Contains(before+after, name) && filepath.Base(name) != lower.LockName
		if inTopology || filepath.IsAbs(name) || strings.HasSuffix(name, "/") {
			continue
		}
		moved := name
		if !filepath.IsLocal(name) || r.files[filepath.Clean(name)] != nil {
			moved = filepath.Join("named", strings.ReplaceAll(filepath.Clean(name), "../", ""))
			before, after = strings.ReplaceAll(before, name, moved), strings.ReplaceAll(after, name, moved)
		}
		r.files[filepath.Clean(moved)] = r.named[name]
	}
	return strings.TrimRight(before+block+after, "\n") + "\n", nil
}
