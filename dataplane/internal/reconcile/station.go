package reconcile

import (
	"context"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// StationKey is a MAC in a VLAN.
type StationKey struct {
	VLAN fib.VLAN
	MAC  fib.MAC
}

// KeyOf returns a station's.
func KeyOf(s fib.Station) StationKey { return StationKey{s.VLAN, s.MAC} }

// heldStation is a station's two entries.
type heldStation struct {
	// way spells the action of its entry as a destination, or is empty.
	way string
	// sources are the links on which it is known as a source: one, but for a failed write.
	sources []uint32
}

// ReadStations makes the record that of the switch, and lists what is there.
func (r *Reconciler) ReadStations(ctx context.Context) ([]StationKey, error) {
	clear(r.stations)
	if !r.Switches() {
		return nil, nil
	}
	t := &r.switching
	for _, table := range []object{t.macs, t.sources} {
		err := r.readEntries(ctx, &p4rt.TableEntry{TableId: table.id}, func(e *p4rt.TableEntry) {
			k := StationKey{VLAN: fib.VLAN(table.idOf(e))}
			p4rt.Pad(k.MAC[:], table.field(e, 1))
			held := r.stations[k]
			if table.id == t.macs.id {
				held.way = spellAction(e)
			} else {
				held.sources = append(held.sources, uint32(p4rt.Uint(table.field(e, 2))))
			}
			r.stations[k] = held
		})
		if err != nil {
			return nil, err
		}
	}
	return slices.Collect(maps.Keys(r.stations)), nil
}

// WriteStations writes what differs. The frames of a station that the switch refuses are flooded.
func (r *Reconciler) WriteStations(ctx context.Context, stations []fib.Station) error {
	if !r.Switches() {
		return nil
	}
	for _, s := range stations {
		r.writeWay(s)
		r.writeSources(s)
	}
	return r.finish(ctx)
}

// noteStation returns what follows from an update.
func (r *Reconciler) noteStation(s fib.Station, change func(*heldStation)) func(error) {
	return func(err error) {
		if !absent(err) {
			return
		}
		held := r.stations[KeyOf(s)]
		change(&held)
		r.stations[KeyOf(s)] = held
		if held.way == "" && len(held.sources) == 0 {
			delete(r.stations, KeyOf(s))
		}
	}
}

func (r *Reconciler) writeWay(s fib.Station) {
	t, link := &r.switching, number(linkID(s.Link))
	e := t.macs.entry(direct(t.bridgeToBundle.call(link, flag(s.Tagged))), number(s.VLAN), macBytes(s.MAC))
	if s.Link <= fib.MaxPort {
		e.Action = direct(t.bridgeToPort.call(link, flag(s.Tagged), number(s.Link)))
	}
	verb, way, held := p4rt.Update_MODIFY, spellAction(e), r.stations[KeyOf(s)].way
	if s.Gone {
		verb, way, e = p4rt.Update_DELETE, "", keyOf(e)
	} else if held == "" {
		verb = p4rt.Update_INSERT
	}
	if way != held {
		r.add(verb, entity(e), r.noteStation(s, func(h *heldStation) { h.way = way }))
	}
}

func (r *Reconciler) writeSources(s fib.Station) {
	t, wanted := &r.switching, linkID(s.Link)
	if s.Gone || s.Doubted {
		wanted = 0
	}
	entry := func(action *p4rt.TableAction, link uint32) *p4rt.Entity {
		return entity(t.sources.entry(action, number(s.VLAN), macBytes(s.MAC), number(link)))
	}
	held := r.stations[KeyOf(s)].sources
	for _, link := range held {
		if link != wanted {
			r.add(p4rt.Update_DELETE, entry(nil, link), r.noteStation(s, func(h *heldStation) {
				h.sources = slices.DeleteFunc(h.sources, func(other uint32) bool { return other == link })
			}))
		}
	}
	if wanted != 0 && !slices.Contains(held, wanted) {
		r.add(p4rt.Update_INSERT, entry(direct(t.known.call()), wanted), r.noteStation(s, func(h *heldStation) { h.sources = append(h.sources, wanted) }))
	}
}
