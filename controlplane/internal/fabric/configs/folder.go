// Package configs reads a folder of switches' own files, an agent's or FRR's, and
// works out the fabric that they make: its cables, its sessions and its prefixes.
package configs

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/migrate"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	maxFiles = 30_000
	// mostWarnings are spelt out, and the rest counted.
	mostWarnings = 20
)

// Files returns a file by its name, with its path for messages. For a name that ends with a slash, it lists that folder, a name a line.
type Files = func(name string) (path string, data []byte, err error)

// Folder implements [topology.Given].
type Folder struct {
	// Switches are the topology's first, in order.
	Switches []*Switch

	// scenario takes the faults of links.
	scenario *yamlfile.File
	topology *topology.Topology
	spare    func() (ipv4, ipv6 [2]netip.Addr)
	cables   []*cable
}

// Switch is one file. It does not change once its topology is built.
type Switch struct {
	// Config is as imported, for FRR.
	Config *agentconf.Config
	// Text is that of Config, and FRR that of FRR's own file, or empty.
	Text []byte
	FRR  string
	// LeftOut has the lines of FRR's file that bear on traffic, and that Config lacks.
	LeftOut []migrate.LeftOut
	// Path is for messages.
	Path string
	// Name is the file's in the scenario, and Named has those of the files that it names.
	Name  string
	Named []string
	// Peerings are its sessions, in the order of its links and then of theirs. Idle has the indexes of its other peers.
	Peerings []Peering
	Idle     []int
	// Learned has the neighbours that it would find by ARP or ND, and Outside those of them that are no switch of the fabric.
	Learned, Outside []agentconf.Neighbor

	id               topology.NodeID
	node             topology.Node
	faults, warnings *yamlfile.File
	jacks            []*jack
	// matched says which of its peers have been found at a cable's far end.
	matched []bool
}

// Read reads every file in a folder. The scenario names that at a YAML path. The switches of
// some names come first, in that order, and the others by tier. A compiled policy's text depends on their order.
func Read(scenario *yamlfile.File, at, dir string, first []string, files Files) (*Folder, error) {
	dir = filepath.Clean(dir)
	path, listing, err := files(dir + "/")
	names := slices.DeleteFunc(strings.Split(string(listing), "\n"), func(name string) bool {
		return strings.HasPrefix(name, ".") || !slices.Contains([]string{".yaml", ".yml", ".json", ".conf"}, strings.ToLower(filepath.Ext(name)))
	})
	if err == nil && (len(names) == 0 || len(names) > maxFiles) {
		err = fmt.Errorf("%s has %d files named *.yaml, *.yml, *.json or *.conf, and must have from 1 to %d", path, len(names), maxFiles)
	}
	if err != nil {
		scenario.Faultf(at, "%v", err)
		return nil, scenario.Err()
	}
	slices.SortFunc(names, byNumbers)
	for i := range names {
		names[i] = filepath.Join(dir, names[i])
	}
	f := &Folder{scenario: scenario}
	if f.Switches, err = readAll(names, files); err != nil {
		return nil, err
	}
	places := map[string]int{}
	for i, name := range slices.Backward(first) {
		places[name] = i - len(first)
	}
	slices.SortStableFunc(f.Switches, func(a, b *Switch) int {
		return cmp.Or(places[a.node.Name]-places[b.node.Name], a.node.Tier-b.node.Tier)
	})
	for id, s := range f.Switches {
		s.id = topology.NodeID(id)
	}
	return f, f.checkNames()
}

var number = regexp.MustCompile(`\d+`)

// byNumbers puts leaf-2 before leaf-10.
func byNumbers(a, b string) int {
	pad := func(name string) string {
		return number.ReplaceAllStringFunc(name, func(digits string) string { return fmt.Sprintf("%08s", digits) })
	}
	return cmp.Or(strings.Compare(pad(a), pad(b)), strings.Compare(a, b))
}

// readAll leaves out the files that others name, such as a mapping.
func readAll(names []string, files Files) ([]*Switch, error) {
	var mu sync.Mutex
	read := func(name string) (string, []byte, error) {
		mu.Lock()
		defer mu.Unlock()
		return files(name)
	}
	switches, errs := make([]*Switch, len(names)), make([]error, len(names))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, name := range names {
		group.Go(func() error {
			switches[i] = new(Switch)
			errs[i] = switches[i].read(name, read)
			return nil
		})
	}
	_ = group.Wait() // each has its own error
	named := map[string]bool{}
	for _, s := range switches {
		for _, name := range s.Named {
			named[name] = true
		}
	}
	var kept []*Switch
	var faults []error
	for i, s := range switches {
		if !named[names[i]] || errs[i] == nil {
			kept, faults = append(kept, s), append(faults, errs[i])
		}
	}
	return kept, joinFirst(faults)
}

// joinFirst keeps a fault that thousands of files share from filling the screen.
func joinFirst(errs []error) error {
	const most = 10
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	if len(errs) > most {
		errs = append(errs[:most], fmt.Errorf("and %d more files have faults", len(errs)-most))
	}
	return errors.Join(errs...)
}

// placeLine is the comment in which a rendered file has its role and tier.
var placeLine = regexp.MustCompile(`(?m)^# headgate:(?: role=(\S+))?(?: tier=(\d{1,2}))?\s*$`)

// PlaceLine returns that comment, or nothing for a switch that has neither.
func PlaceLine(n *topology.Node) string {
	line := ""
	if n.Role != "" && !strings.ContainsFunc(n.Role, unicode.IsSpace) {
		line += " role=" + n.Role
	}
	if n.Tier > 0 {
		line += fmt.Sprint(" tier=", n.Tier)
	}
	if line == "" {
		return ""
	}
	return yamlfile.Comment("headgate:" + line)
}

func (s *Switch) read(name string, files Files) (err error) {
	if s.Path, s.Text, err = files(name); err != nil {
		return err
	}
	path, n := s.Path, &s.node
	s.Name = name
	if strings.EqualFold(filepath.Ext(name), ".conf") {
		imported, err := migrate.FRR(s.Path, s.Text, migrate.Options{})
		if err != nil {
			return err
		}
		n.Kind, path, s.FRR, s.Text = topology.FRR, s.Path+" (as imported)", yamlfile.Text(s.Text), []byte(imported.Config)
		s.LeftOut = slices.DeleteFunc(imported.LeftOut, func(l migrate.LeftOut) bool { return !l.AffectsTraffic })
	}
	s.Config, err = agentconf.ParseElsewhere(path, s.Text, filepath.Dir(name), func(name string) ([]byte, error) {
		s.Named = append(s.Named, name)
		_, data, err := files(name)
		return data, err
	})
	if err != nil {
		return err
	}
	c := s.Config
	s.faults, s.warnings, s.matched = c.Places(), c.Places(), make([]bool, len(c.BGP.Peers))
	n.Name, n.ASN, n.RouterID, n.Own = c.Name, c.BGP.ASN, c.BGP.RouterID, ownWiring(c)
	if !s.faults.Has("name") {
		n.Name = strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))
	}
	if place := placeLine.FindStringSubmatch(yamlfile.Text(s.Text)); place != nil {
		n.Role = place[1]
		n.Tier, _ = strconv.Atoi(place[2]) // it is two digits, or none
	}
	if len(c.BGP.Aggregates) > 0 {
		n.Aggregate = c.BGP.Aggregates[0].Prefix
	}
	return s.noteSliced(name)
}

// noteSliced counts the slices' fabric file among those that the file names.
func (s *Switch) noteSliced(name string) error {
	if !s.faults.Has("slicing") {
		return nil
	}
	var file struct {
		yamlfile.Foreign
		Slicing struct {
			yamlfile.Foreign
			Fabric string `yaml:"fabric"`
		} `yaml:"slicing"`
	}
	_, err := yamlfile.Decode(s.Path, s.Text, &file)
	s.Named = append(s.Named, filepath.Join(filepath.Dir(name), file.Slicing.Fabric))
	return err
}

func ownWiring(c *agentconf.Config) *topology.Own {
	own := new(topology.Own)
	if c.Host != nil {
		own.Loopbacks, own.Addresses = c.Host.Addresses, slices.Clone(c.Host.Addresses)
	}
	for _, p := range c.Ports {
		if p.IsFront() {
			own.Ports = append(own.Ports, topology.Interface{Port: p.ID, Name: p.Name, MAC: p.MAC, Addresses: p.Addresses})
		}
		for _, a := range p.Addresses {
			own.Addresses = append(own.Addresses, a.Addr())
		}
	}
	return own
}

func (f *Folder) checkNames() error {
	first := map[string]*Switch{}
	for _, s := range f.Switches {
		if other := first[s.node.Name]; other != nil {
			s.faults.Faultf("name", "%s is also of a switch named %s", other.Path, s.node.Name)
		} else if err := topology.CheckName(s.node.Name); err != nil {
			s.faults.Faultf("name", "%v", err)
		}
		first[s.node.Name] = s
	}
	return f.Err()
}

// Nodes implements [topology.Given].
func (f *Folder) Nodes() (nodes []topology.Node) {
	for _, s := range f.Switches {
		nodes = append(nodes, s.node)
	}
	return nodes
}

// Err has the faults of the files, which include those that their cabling has found.
func (f *Folder) Err() error {
	var errs []error
	for _, s := range f.Switches {
		errs = append(errs, s.faults.Err())
	}
	return joinFirst(errs)
}

// Warnings says what no rehearsal does as the files have it, each with its place.
func (f *Folder) Warnings() (lines []string) {
	for _, s := range f.Switches {
		if err := s.warnings.Err(); err != nil {
			lines = append(lines, strings.Split(err.Error(), "\n")...)
		}
	}
	if len(lines) > mostWarnings {
		lines = append(lines[:mostWarnings], fmt.Sprintf("and %d more in the switches' files", len(lines)-mostWarnings))
	}
	return lines
}
