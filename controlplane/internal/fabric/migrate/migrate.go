// Package migrate turns the configuration of another router, FRR or SONiC, into an agent's file.
package migrate

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/headgate/headgate/internal/textfile"
)

// Options is what the configuration does not say.
type Options struct {
	// Addresses, if set, names a file with the output of "ip -json address" on the old router.
	Addresses string
	// Datacenter takes FRR's defaults of that name where the file names none, as Cumulus Linux does.
	Datacenter bool
	// StateDir is the agent's, /var/lib/headgate by default.
	StateDir string
}

// Result is an agent's file, and what is not in it.
type Result struct {
	Config  string    `json:"config"`
	LeftOut []LeftOut `json:"left_out"`
	// ToDo is what the configuration does not say, and the agent's file must.
	ToDo []string `json:"to_do"`
}

// LeftOut is a line that is not carried over, or not wholly.
type LeftOut struct {
	Line int    `json:"line"`
	Text string `json:"text"`
	// Why says what that means for traffic.
	Why            string `json:"why"`
	AffectsTraffic bool   `json:"affects_traffic"`
}

// Whole reports whether all that bears on traffic is carried over.
func (r *Result) Whole() bool {
	return !slices.ContainsFunc(r.LeftOut, func(l LeftOut) bool { return l.AffectsTraffic })
}

// FRR reads the text of an frr.conf, or of a bgpd.conf. The path is for messages.
func FRR(path string, data []byte, o Options) (*Result, error) {
	return convert(path, data, o, readFRR)
}

// SONiC reads that of a config_db.json.
func SONiC(path string, data []byte, o Options) (*Result, error) {
	return convert(path, data, o, readSONiC)
}

func convert(path string, data []byte, o Options, read func(*device, []byte) error) (*Result, error) {
	text, fault := textfile.Decode(data)
	if fault != nil {
		return nil, fmt.Errorf("%s:%d:%d: %s", path, fault.Line, fault.Column, fault.Cause)
	}
	d := newDevice(path, text, o)
	if err := read(d, data); err != nil {
		return nil, err
	}
	if o.Addresses != "" {
		if err := d.readAddresses(o.Addresses); err != nil {
			return nil, err
		}
	}
	d.chooseRouterID()
	r := &Result{Config: d.write()}
	r.LeftOut, r.ToDo = append([]LeftOut{}, d.leftOut...), append([]string{}, d.toDo...)
	slices.SortStableFunc(r.LeftOut, func(a, b LeftOut) int { return cmp.Compare(a.Line, b.Line) })
	return r, nil
}
