package dataplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
)

// SetSwitching replaces the routed ports and what ports do besides, in one step. The plane keeps s.
// A packet meets all of an ACL's old rules or all of its new ones.
func (p *Plane) SetSwitching(interfaces []fib.Interface, s fib.Switching) error {
	if err := errors.Join(validateInterfaces(interfaces), validateSwitching(p.cfg.Profile, s)); err != nil {
		return err
	}
	p.change(func(budget.Time) {
		if !slices.Equal(interfaces, p.setup.Interfaces) || !reflect.DeepEqual(s, p.setup.Switching) {
			p.setup.Interfaces, p.setup.Switching, p.setupNew = slices.Clone(interfaces), s, true
		}
	})
	return nil
}

func validateSwitching(profile fib.Profile, s fib.Switching) error {
	if len(s.VLANs)+len(s.ACLs) > 0 || s.LinkProtocols {
		if err := profile.CheckSwitching("VLANs, ACLs, LACP and LLDP"); err != nil {
			return err
		}
	}
	for _, v := range s.VLANs {
		if v.ID == 0 || v.ID > fib.MaxVLAN {
			return fmt.Errorf("%d is not a VLAN; they run from 1 to %d", v.ID, fib.MaxVLAN)
		}
	}
	rules := 0
	for _, acl := range s.ACLs {
		rules += len(acl.Rules)
	}
	if rules > fib.MaxACLRules {
		return fmt.Errorf("the ACLs have %d rules, and the switch takes %d", rules, fib.MaxACLRules)
	}
	return nil
}

// stationsPerWrite keeps a flood of new MACs from holding up routes.
const stationsPerWrite = 256

// stations are the MACs that the switch should hold. The plane's lock guards them.
type stations struct {
	wanted  map[reconcile.StationKey]fib.Station
	changed map[reconcile.StationKey]bool
}

// SetStations adds, moves and removes MACs. Frames to one that the switch lacks are flooded.
func (p *Plane) SetStations(changes []fib.Station) {
	p.change(func(budget.Time) {
		for _, s := range changes {
			k := reconcile.KeyOf(s)
			p.stations.wanted[k], p.stations.changed[k] = s, true
			if s.Gone {
				delete(p.stations.wanted, k)
			}
		}
	})
}

// readStations has all that differs in the switch written again.
func (w *writer) readStations(ctx context.Context) error {
	held, err := w.rec.ReadStations(ctx)
	w.locked(func(budget.Time) {
		for _, k := range slices.AppendSeq(held, maps.Keys(w.stations.wanted)) {
			w.stations.changed[k] = true
		}
	})
	return err
}

func (w *writer) writeStations(ctx context.Context) (more bool, _ error) {
	var batch []fib.Station
	w.locked(func(budget.Time) {
		for k := range w.stations.changed {
			if len(batch) == stationsPerWrite {
				break
			}
			batch = append(batch, cmp.Or(w.stations.wanted[k], fib.Station{VLAN: k.VLAN, MAC: k.MAC, Gone: true}))
		}
	})
	if batch == nil {
		return false, nil
	}
	err := w.rec.WriteStations(ctx, batch)
	w.locked(func(budget.Time) {
		for _, s := range batch {
			k := reconcile.KeyOf(s)
			if now, wanted := w.stations.wanted[k]; now == s || s.Gone && !wanted {
				delete(w.stations.changed, k)
			}
		}
	})
	return true, err
}
