package target

import (
	"cmp"
	"fmt"
	"io"

	"github.com/headgate/headgate/internal/texttable"
)

// Describe writes, for a person, the use of each resource and every degraded route.
func (t *Target) Describe(w io.Writer) error {
	s := t.Status()
	_, err := fmt.Fprintf(w, "Target: %s\n%s wanted; %s degraded.\n\n", texttable.Plain(cmp.Or(s.Problem, "connected")),
		texttable.Count(s.WantedGroups, "group"), texttable.Count(s.Degraded, "route"))
	if err != nil {
		return err
	}
	resources := texttable.New("RESOURCE", ">USED", ">PEAK", ">CAPACITY")
	for _, r := range s.Resources {
		resources.Add(r.Name, r.Used, r.Peak, r.Capacity)
	}
	routes := texttable.New("DEGRADED ROUTE", ">ERROR", "REASON")
	for _, r := range t.Degraded() {
		routes.Add(r.Key, texttable.Percent(r.Error), r.Reason)
	}
	if err := resources.Print(w); err != nil || routes.Len() == 0 {
		return err
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return routes.Print(w)
}
