package te

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/headgate/headgate/internal/csvfile"
)

// The limits keep every product and quotient of inputs far inside a float64.
const (
	maxBlocks = 1024
	maxLinks  = 1_000_000
	maxGbps   = 1e15
	minSpeed  = 1e-9
	// A demand below minDemand, which is a bit in thirty years, counts as none.
	minDemand = 1e-18
)

// Link is parallel full-duplex links between two blocks. Several may join the
// same blocks, and then add up. With no links or no speed it carries nothing.
type Link struct {
	A, B  string
	Links int
	// Gbps is the speed of each link, in each direction.
	Gbps float64
}

// Demand is traffic from one block to another. Demands of the same pair add
// up. One from a block to itself uses no link, and is passed over.
type Demand struct {
	From, To string
	Gbps     float64
}

func (l Link) validate() error {
	switch err := validateNames(l.A, l.B); {
	case err != nil:
		return err
	case l.A == l.B:
		return fmt.Errorf("the link joins %q to itself", l.A)
	case l.Links < 0 || l.Links > maxLinks:
		return fmt.Errorf("links is %d; it is a whole number from 0 to %d", l.Links, maxLinks)
	case l.Gbps != 0 && !(l.Gbps >= minSpeed && l.Gbps <= maxGbps):
		return fmt.Errorf("gbps is %v; a link's speed is 0, or from %g to %g", l.Gbps, minSpeed, maxGbps)
	}
	return nil
}

func (l Link) up() bool { return l.Links > 0 && l.Gbps > 0 }

func (d Demand) validate() error {
	if !(d.Gbps >= 0 && d.Gbps <= maxGbps) {
		return fmt.Errorf("gbps is %v; a demand is from 0 to %g", d.Gbps, maxGbps)
	}
	return validateNames(d.From, d.To)
}

func validateNames(names ...string) error {
	for _, name := range names {
		if name == "" {
			return errors.New("a name is empty")
		} else if !utf8.ValidString(name) {
			return fmt.Errorf("the name %q is not UTF-8", name)
		}
	}
	return nil
}

// spellings catches a slip that would make a second block of one: in case, in Unicode's form, or a full stop.
type spellings map[string]string

func (s spellings) add(name string) error {
	key := strings.ToLower(norm.NFKC.String(strings.TrimSuffix(name, ".")))
	if first, ok := s[key]; ok && first != name {
		return fmt.Errorf("%+q is spelt %+q earlier; use one spelling, or names that differ more", name, first)
	}
	s[key] = name
	return nil
}

// ReadLinks reads a CSV file with the columns a, b, links and gbps.
func ReadLinks(path string) ([]Link, error) {
	rows, err := csvfile.Read(path, "a", "b", "links", "gbps")
	if err != nil {
		return nil, err
	} else if len(rows) == 0 {
		return nil, fmt.Errorf("%s:1: there are no links below the header", path)
	}
	links, spelt := make([]Link, len(rows)), spellings{}
	for i, row := range rows {
		count, err := row.Number("links")
		if err != nil {
			return nil, err
		} else if count != math.Trunc(count) || count < 0 || count > maxLinks {
			return nil, row.Errorf("links is %s; it is a whole number from 0 to %d", row.Text("links"), maxLinks)
		}
		links[i] = Link{A: row.Text("a"), B: row.Text("b"), Links: int(count)}
		if links[i].Gbps, err = row.Number("gbps"); err != nil {
			return nil, err
		}
		if err := cmp.Or(links[i].validate(), spelt.add(links[i].A), spelt.add(links[i].B)); err != nil {
			return nil, row.Errorf("%v", err)
		}
	}
	return links, nil
}

// ReadDemands reads a CSV file with the columns from, to and gbps.
func ReadDemands(path string) ([]Demand, error) {
	rows, err := csvfile.Read(path, "from", "to", "gbps")
	if err != nil {
		return nil, err
	}
	demands := make([]Demand, len(rows))
	for i, row := range rows {
		demands[i] = Demand{From: row.Text("from"), To: row.Text("to")}
		if demands[i].Gbps, err = row.Number("gbps"); err != nil {
			return nil, err
		}
		if err := demands[i].validate(); err != nil {
			return nil, row.Errorf("%v", err)
		}
	}
	return demands, nil
}

func validateInput(links []Link, demands []Demand) error {
	for i, l := range links {
		if err := l.validate(); err != nil {
			return fmt.Errorf("link %d: %w", i+1, err)
		}
	}
	for i, d := range demands {
		if err := d.validate(); err != nil {
			return fmt.Errorf("demand %d: %w", i+1, err)
		}
	}
	return nil
}
