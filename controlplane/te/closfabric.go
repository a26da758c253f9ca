package te

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/csvfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	// topologyGbps is the speed of a scenario's link that states none.
	topologyGbps = 100
	// maxPorts bounds the links of a Clos switch, each of which gets a weight of its own.
	maxPorts = 4096
)

// Fabric is the switches of a Clos fabric as it is built. Each link has a BGP
// session. The peer has the name of its switch, and on the further links of the
// same two switches, in their order here, NAME#2 and so on.
type Fabric struct {
	Links []Link
	// Roles, which are optional, let role=ROLE select switches.
	Roles map[string]string
}

// LinkDrain selects the links between two sets of switches.
type LinkDrain struct {
	A, B string
	// Parallel, unless 0, is the one of each pair's links that is meant, from 1.
	Parallel int
}

// ReadFabric reads the topology of a lab scenario or a containerlab file, as it
// is before any step. A link with no bandwidth counts as 100 Gbit/s.
func ReadFabric(path string) (Fabric, error) {
	s, err := scenario.Load(path)
	if err != nil {
		return Fabric{}, err
	}
	f := Fabric{Roles: map[string]string{}}
	for _, l := range s.Links {
		a, b := s.Nodes[l.Ends[0].Node], s.Nodes[l.Ends[1].Node]
		if a.Absent || b.Absent {
			continue
		}
		link := Link{A: a.Name, B: b.Name, Links: 1, Gbps: topologyGbps}
		if l.Bandwidth > 0 {
			// A bandwidth is a float32 of bytes, with seven digits to trust.
			link.Gbps = sevenDigits(float64(l.Bandwidth) * 8 / 1e9)
		}
		f.Links, f.Roles[a.Name], f.Roles[b.Name] = append(f.Links, link), a.Role, b.Role
	}
	return f, nil
}

func sevenDigits(x float64) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 7, 64), 64) // it was just formatted
	return x
}

// ReadTraffic reads a CSV file with the columns switch and gbps. Rows of one switch add up.
// Where there are links, each switch must be on one.
func ReadTraffic(path string, links []Link) (map[string]float64, error) {
	rows, err := csvfile.Read(path, "switch", "gbps")
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, fmt.Errorf("%s:1: there are no switches below the header", path)
	}
	traffic, known := map[string]float64{}, map[string]bool{}
	for _, l := range links {
		known[l.A], known[l.B] = true, true
	}
	for _, row := range rows {
		name := row.Text("switch")
		gbps, err := row.Number("gbps")
		if err != nil {
			return nil, err
		} else if err := (Demand{From: name, To: name, Gbps: gbps}).validate(); err != nil {
			return nil, row.Errorf("%v", err)
		} else if len(links) > 0 && !known[name] {
			return nil, row.Errorf("no link names %q; %s", name, yamlfile.Suggest(name, slices.Sorted(maps.Keys(known))))
		}
		traffic[name] += gbps
	}
	return traffic, nil
}

// layers is a fabric with its switches numbered by name, and its links directed towards the backbone.
type layers struct {
	names []string
	index map[string]int
	roles map[string]string
	// hops is each switch's distance from the backbone as built, or -1.
	hops    []int
	uplinks [][]uplink
}

type uplink struct {
	to, parallel int
	gbps         float64
	// live says that it is not drained, and leads to the backbone by links that are not.
	live bool
}

func newLayers(f Fabric, backbone []string) (*layers, error) {
	if err := validateInput(f.Links, nil); err != nil {
		return nil, err
	}
	y := &layers{index: map[string]int{}, roles: f.Roles}
	for _, l := range f.Links {
		y.index[l.A], y.index[l.B] = 0, 0
	}
	y.names = slices.Sorted(maps.Keys(y.index))
	for i, name := range y.names {
		y.index[name] = i
	}
	top, err := y.selected(backbone)
	if err != nil {
		return nil, fmt.Errorf("the backbone: %w", err)
	}
	y.measureHops(f.Links, top)
	y.uplinks = make([][]uplink, len(y.names))
	cabled := map[[2]int]int{}
	for _, l := range f.Links {
		a, b := y.index[l.A], y.index[l.B]
		if y.hops[a] < y.hops[b] {
			a, b = b, a
		}
		if y.hops[a] != y.hops[b]+1 {
			continue // BGP selects only the shortest paths
		} else if len(y.uplinks[a])+l.Links > maxPorts {
			return nil, fmt.Errorf("%q has more than %d links towards the backbone", y.names[a], maxPorts)
		}
		for range l.Links {
			cabled[[2]int{a, b}]++
			y.uplinks[a] = append(y.uplinks[a], uplink{to: b, parallel: cabled[[2]int{a, b}], gbps: l.Gbps, live: l.up()})
		}
	}
	for _, ups := range y.uplinks {
		slices.SortStableFunc(ups, func(a, b uplink) int { return a.to - b.to })
	}
	return y, nil
}

func (y *layers) measureHops(links []Link, backbone []int) {
	neighbours := make([][]int, len(y.names))
	for _, l := range links {
		a, b := y.index[l.A], y.index[l.B]
		neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
	}
	y.hops = slices.Repeat([]int{-1}, len(y.names))
	for _, n := range backbone {
		y.hops[n] = 0
	}
	for queue := slices.Clone(backbone); len(queue) > 0; queue = queue[1:] {
		for _, n := range neighbours[queue[0]] {
			if y.hops[n] < 0 {
				y.hops[n], queue = y.hops[queue[0]]+1, append(queue, n)
			}
		}
	}
}

// selected returns, in order, the switches that match any pattern. Each must match some.
func (y *layers) selected(patterns []string) (found []int, _ error) {
	if len(patterns) == 0 {
		return nil, errors.New("no switch is named")
	}
	for _, pattern := range patterns {
		before := len(found)
		role, byRole := strings.CutPrefix(pattern, "role=")
		for n, name := range y.names {
			fits, _ := path.Match(pattern, name) // a malformed pattern matches nothing, which is reported
			if fits || name == pattern || byRole && role != "" && y.roles[name] == role {
				found = append(found, n)
			}
		}
		if len(found) == before {
			return nil, fmt.Errorf("no switch matches %.80q", pattern)
		}
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

// drain takes switches and links out, and with them every link that then leads nowhere. It returns the switches.
func (y *layers) drain(switches []string, links []LinkDrain) (drained []bool, _ error) {
	drained = make([]bool, len(y.names))
	for _, pattern := range switches {
		found, err := y.selected([]string{pattern})
		if err != nil {
			return nil, fmt.Errorf("the switches to drain: %w", err)
		}
		for _, n := range found {
			drained[n] = true
		}
	}
	for _, d := range links {
		if err := y.drainLinks(d); err != nil {
			return nil, fmt.Errorf("the links to drain: %w", err)
		}
	}
	for _, n := range slices.Backward(y.farthestFirst()) {
		for i, u := range y.uplinks[n] {
			y.uplinks[n][i].live = u.live && !drained[u.to] && y.reaches(u.to)
		}
	}
	return drained, nil
}

func (y *layers) drainLinks(d LinkDrain) error {
	as, errA := y.selected([]string{d.A})
	bs, errB := y.selected([]string{d.B})
	if err := cmp.Or(errA, errB); err != nil {
		return err
	}
	found := false
	for _, ends := range [][2][]int{{as, bs}, {bs, as}} {
		for _, n := range ends[0] {
			for i, u := range y.uplinks[n] {
				if slices.Contains(ends[1], u.to) && (d.Parallel == 0 || d.Parallel == u.parallel) {
					y.uplinks[n][i].live, found = false, true
				}
			}
		}
	}
	if !found {
		return fmt.Errorf("there is no such link between %.80q and %.80q on the way to the backbone", d.A, d.B)
	}
	return nil
}

func (y *layers) reaches(n int) bool {
	return y.hops[n] == 0 || slices.ContainsFunc(y.uplinks[n], func(u uplink) bool { return u.live })
}

// farthestFirst lists the switches that have uplinks, in the order in which traffic meets them.
func (y *layers) farthestFirst() (order []int) {
	for n, ups := range y.uplinks {
		if len(ups) > 0 {
			order = append(order, n)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return y.hops[b] - y.hops[a] })
	return order
}

func (y *layers) peerName(u uplink) string {
	if u.parallel > 1 {
		return fmt.Sprintf("%s#%d", y.names[u.to], u.parallel)
	}
	return y.names[u.to]
}
