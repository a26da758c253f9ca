package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/policy/internal/basepath"
	"github.com/headgate/headgate/internal/problem"
)

const mostFailures = 2

// basePaths is what [Paths] finds. Its String is a topology block of RPL.
type basePaths struct {
	// Paths each have a Name, their Roles, what has Failed where they are needed, and an Example.
	Paths []basepath.Path `json:"paths"`
	block string
}

func (b basePaths) String() string { return b.block }

// Paths derives the base paths that keep some switches in reach of each other under up to two failures.
// Those are named as in a scenario, and by default are the ones that originate a prefix.
func Paths(ctx context.Context, topologyFile string, between []string, failures int) (Answer, error) {
	var b basePaths
	if failures < 0 || failures > mostFailures {
		return nil, problem.BadInput(fmt.Errorf("the number of failures is from 0 to %d, not %d", mostFailures, failures))
	}
	s, err := scenario.Load(topologyFile)
	if err != nil {
		return nil, problem.BadInput(err)
	}
	var ends []topology.NodeID
	for _, pattern := range between {
		found, err := s.Find(pattern)
		if ends = append(ends, found...); err != nil {
			return nil, problem.BadInput(err)
		}
	}
	for id, n := range s.Nodes {
		if between == nil && len(n.Origins) > 0 {
			ends = append(ends, topology.NodeID(id))
		}
	}
	if slices.Sort(ends); len(slices.Compact(slices.Clone(ends))) < 2 {
		return nil, problem.BadInput(errors.New("paths need two switches to run between; by default those are the ones that originate a prefix"))
	}
	if b.Paths, err = basepath.Derive(ctx, s.Topology, slices.Compact(ends), failures); err != nil {
		return nil, err
	}
	if b.block, err = basepath.Block(s.Name, s.Topology, b.Paths); err != nil {
		return nil, problem.BadInput(err)
	}
	return b, nil
}
