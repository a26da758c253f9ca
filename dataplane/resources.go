package dataplane

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// Resources is the part of [Plane.Status] that takes no time, however many routes there are.
func (p *Plane) Resources() (resources []fib.Resource) {
	p.locked(func(budget.Time) { resources = p.core.Resources() })
	return resources
}
