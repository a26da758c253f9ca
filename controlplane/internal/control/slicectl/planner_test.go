package slicectl_test

import (
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/slicing"
)

// The real planner imports this package, so its own tests are handed it from here.
func init() {
	slicectl.NewPlanner, slicectl.NewMeasuredPlanner = slicing.NewPlanner, slicing.NewMeasuredPlanner
}
