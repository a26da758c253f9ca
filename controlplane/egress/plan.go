package egress

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/conf"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/csvfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// DefaultThreshold is the utilisation above which an interface is overloaded, unless another is given.
const DefaultThreshold = conf.Threshold

// PlanFiles is a site in three CSV files.
type PlanFiles struct {
	// Interfaces has the columns name and gbps; Routes prefix, interface, peer_type and as_path; Traffic prefix and mbps.
	Interfaces, Routes, Traffic string
	// Threshold is DefaultThreshold where it is 0.
	Threshold float64
	// MaxOverrides is 0 for no cap.
	MaxOverrides int
	// WeightedGroups is how many prefixes may be shared among exits, as one of our switches can.
	WeightedGroups int
}

// Plan runs the allocator once. An error is a fault of the files.
func (f PlanFiles) Plan() (Allocation, error) {
	const groupSize = 32
	in := allocate.Input{
		Table: &routes.Table{Selection: conf.DefaultSelection}, MaxOverrides: cmp.Or(f.MaxOverrides, math.MaxInt),
		Budgets: []allocate.Budget{{Groups: f.WeightedGroups, GroupSize: groupSize}},
	}
	var (
		names namer
		err   error
	)
	if in.Interfaces, names, err = readInterfaces(f.Interfaces, cmp.Or(f.Threshold, DefaultThreshold)); err != nil {
		return Allocation{}, err
	}
	if in.Demands, err = readTraffic(f.Traffic); err != nil {
		return Allocation{}, err
	}
	if err := readRoutes(f.Routes, names, in.Demands, in.Table); err != nil {
		return Allocation{}, err
	}
	result := allocate.Run(in)
	a := names.allocation(result)
	for _, o := range result.Overrides {
		a.Overrides = append(a.Overrides, names.override(o, result.Links))
	}
	return a, nil
}

// readRate reads a number of some unit as bits a second.
func readRate(row csvfile.Row, column string, unit float64) (float64, error) {
	const most = 1e18
	n, err := row.Number(column)
	if err == nil && (n < 0 || n*unit > most) {
		err = row.Errorf("%s is %v, and must be from 0 to %v", column, n, most/unit)
	}
	return n * unit, err
}

// readInterfaces sorts them by name, so that the order of the rows does not count.
func readInterfaces(path string, threshold float64) (list []allocate.Interface, names namer, _ error) {
	rows, err := csvfile.Read(path, "name", "gbps")
	if err != nil {
		return nil, nil, err
	}
	seen := map[string]bool{}
	for _, row := range rows {
		f := allocate.Interface{Name: row.Text("name"), Threshold: threshold}
		if f.Capacity, err = readRate(row, "gbps", 1e9); err != nil {
			return nil, nil, err
		} else if f.Name == "" {
			return nil, nil, row.Errorf("the name is empty")
		} else if seen[f.Name] {
			return nil, nil, row.Errorf("%q stands twice", f.Name)
		}
		list, seen[f.Name] = append(list, f), true
	}
	slices.SortFunc(list, func(a, b allocate.Interface) int { return cmp.Compare(a.Name, b.Name) })
	for _, f := range list {
		names = append(names, f.Name)
	}
	return list, names, nil
}

// readRoutes checks every row, and keeps the few of a full table that have to do with a demand.
func readRoutes(path string, names namer, demands []allocate.Demand, into *routes.Table) error {
	var (
		active bart.Lite
		kept   uint32
		asPath asPath
		// A prefix's routes mostly stand together, so the last is not read again.
		lastText string
		prefix   netip.Prefix
		matters  bool
	)
	for _, d := range demands {
		active.Insert(d.Prefix)
	}
	return csvfile.Each(path, func(row csvfile.Row) (err error) {
		if text := row.Text("prefix"); text != lastText || !prefix.IsValid() {
			if prefix, err = row.Prefix("prefix"); err != nil {
				return err
			}
			lastText, matters = text, active.OverlapsPrefix(prefix)
		}
		route, err := readRoute(row, names)
		if err = cmp.Or(err, asPath.read(row)); err == nil && matters {
			kept++
			route.ASPath = asPath.encode()
			route.Neighbor = route.ASPath.First()
			into.Put(prefix, 0, kept, route)
		}
		return err
	}, "prefix", "interface", "peer_type", "as_path")
}

func readRoute(row csvfile.Row, names namer) (r routes.Route, err error) {
	name := row.Text("interface")
	at, known := slices.BinarySearch(names, name)
	if r.Interface = at; !known {
		return r, row.Errorf("the interfaces file has no %q; %s", name, yamlfile.Suggest(name, names))
	}
	if r.Type, err = routes.ParsePeerType(row.Text("peer_type")); err != nil {
		return r, row.Errorf("%v", err)
	}
	r.LocalPref = conf.DefaultLocalPref(r.Type)
	return r, nil
}

// asPath is a path as routers show it: a sequence, and for an aggregate a set after it, as in 64500 {64501,64502}.
type asPath struct{ sequence, set []attr.ASN }

// read reuses the memory of the last path.
func (p *asPath) read(row csvfile.Row) (err error) {
	sequence, set, hasSet := strings.Cut(row.Text("as_path"), "{")
	if p.sequence, err = appendASNs(p.sequence[:0], sequence, row); err != nil {
		return err
	} else if len(p.sequence) == 0 {
		return row.Errorf("as_path must start with the peer's ASN")
	}
	if p.set = p.set[:0]; hasSet {
		set, closed := strings.CutSuffix(set, "}")
		if p.set, err = appendASNs(p.set, strings.ReplaceAll(set, ",", " "), row); !closed || len(p.set) > math.MaxUint8 {
			return row.Errorf("as_path may end in one set of up to 255 ASNs, such as {64501,64502}")
		}
	}
	return err
}

func appendASNs(to []attr.ASN, text string, row csvfile.Row) ([]attr.ASN, error) {
	for word := range strings.FieldsSeq(text) {
		digits := word
		if word[0] > '9' {
			digits = strings.TrimPrefix(strings.ToUpper(word), "AS")
		}
		asn, err := strconv.ParseUint(digits, 10, 32)
		if err != nil {
			return nil, row.Errorf("as_path has %q; it takes ASNs between spaces, such as 64500 64501", word)
		}
		to = append(to, attr.ASN(asn))
	}
	return to, nil
}

func (p *asPath) encode() attr.Path {
	path := attr.Sequence(p.sequence...)
	if len(p.set) > 0 {
		path += attr.Path([]byte{attr.SegmentSet}) + attr.Sequence(p.set...)[1:]
	}
	return path
}

// readTraffic adds up the rows of a prefix, as from several routers.
func readTraffic(path string) (demands []allocate.Demand, _ error) {
	rows, err := csvfile.Read(path, "prefix", "mbps")
	if err != nil {
		return nil, err
	}
	rates := map[netip.Prefix]float64{}
	for _, row := range rows {
		prefix, prefixErr := row.Prefix("prefix")
		rate, err := readRate(row, "mbps", 1e6)
		if err = cmp.Or(prefixErr, err); err != nil {
			return nil, err
		}
		rates[prefix] += math.Round(rate) // whole numbers add up the same in any order
	}
	for prefix, rate := range rates {
		demands = append(demands, allocate.Demand{Prefix: prefix, Rate: rate})
	}
	return demands, nil
}
