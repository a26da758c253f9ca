package rollout

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// verify waits until the agents show that people have done a wave, or undone it.
func (s *stage) verify(ctx context.Context, signs []state.Sign, undone bool) error {
	if len(signs) == 0 {
		return nil
	}
	return s.await(ctx, func() error {
		asked, bySwitch := s.Reachable(agentapi.Fencing), map[string][]state.Sign{}
		for _, sign := range signs {
			if slices.Contains(asked, sign.Device) {
				sign.There = sign.There != undone
				bySwitch[sign.Device] = append(bySwitch[sign.Device], sign)
			}
		}
		return s.Each(ctx, slices.Sorted(maps.Keys(bySwitch)), func(ctx context.Context, a agents.Agent) error {
			for _, sign := range bySwitch[a.Name] {
				if undone && sign.There && sign.WasMissing {
					continue
				}
				if err := shows(ctx, a, sign); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func shows(ctx context.Context, a agents.Agent, sign state.Sign) error {
	if sign.Peer != "" {
		peer, err := gnmitree.One[agentapi.Peer](ctx, a, gnmitree.At(agentapi.PeersPath).Keyed("name", sign.Peer))
		switch up := peer.Session != nil; {
		case err != nil && !errors.Is(err, gnmitree.ErrNotFound):
			return err
		case up == sign.There:
			return nil
		case up:
			return fmt.Errorf("its session with %s is still up", sign.Peer)
		case err != nil:
			return fmt.Errorf("it has no peer named %s", sign.Peer)
		}
		return fmt.Errorf("its session with %s is not up", sign.Peer)
	}
	route, err := gnmitree.One[agentapi.Route](ctx, a, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", sign.Prefix.String()))
	switch own := route.BGP != nil && slices.ContainsFunc(route.BGP.Paths, func(p rib.PathStatus) bool { return p.Peer == "(originated)" }); {
	case err != nil && !errors.Is(err, gnmitree.ErrNotFound):
		return err
	case own == sign.There:
		return nil
	case own:
		return fmt.Errorf("it still originates %s", sign.Prefix)
	}
	return fmt.Errorf("it does not originate %s", sign.Prefix)
}

// noteMissing marks the sessions that are down before the rollout, so that its rollback does not wait for them.
func (s *stage) noteMissing(now survey) {
	s.plan.Waves = slices.Clone(s.plan.Waves)
	for i, wave := range s.plan.Waves {
		signs := slices.Clone(wave.Signs)
		for j, sign := range signs {
			if seen := now.reports[sign.Device].Agent; seen != nil && sign.Peer != "" {
				signs[j].WasMissing = !slices.ContainsFunc(seen.Sessions, func(x agentapi.Session) bool { return x.Peer == sign.Peer && x.Up })
			}
		}
		s.plan.Waves[i].Signs = signs
	}
}
