package store

import (
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// Usage is how much of a selector is taken. A one-shot set is a group, and
// members are slots: the sum of all weights, or of all blocks.
type Usage struct{ Groups, Members, PeakGroups, PeakMembers int }

// selector keeps the accounts of an action selector.
type selector struct {
	info    *p4rt.ActionProfile
	name    string
	table   *table
	options Options // with the capacities that hold for this selector

	members  map[uint32]*member
	groups   map[uint32]*group
	oneShots int
	blocks   *blocks // nil unless groups take them

	mu    sync.Mutex
	usage Usage
}

type member struct {
	engine.Member
	users int // groups and entries
}

type group struct {
	engine.Group
	maxSize int32
	users   int
	// Its block, if it has one.
	at, reserved int
}

func newSelector(info *p4rt.ActionProfile, t *table, o Options) *selector {
	o.Members = Limit(o.Members, int(info.GetSize()))
	o.Groups = Limit(o.Groups, int(info.GetSize()))
	o.GroupSize = Limit(o.GroupSize, int(info.GetMaxGroupSize()))
	sel := &selector{
		info: info, name: shortName(info.GetPreamble()), table: t, options: o,
		members: map[uint32]*member{}, groups: map[uint32]*group{},
	}
	if o.Blocks {
		sel.blocks = newBlocks(int(info.GetSize()))
	}
	return sel
}

// Usage returns that of the selector with that name or alias.
func (s *Store) Usage(name string) Usage {
	sel := s.selectors[s.Catalog.Profiles[name].GetPreamble().GetId()]
	if sel == nil {
		return Usage{}
	}
	sel.mu.Lock()
	defer sel.mu.Unlock()
	return sel.usage
}

// room checks that so many more groups and slots fit.
func (sel *selector) room(groups, slots int) error {
	o := sel.options
	if o.Groups > 0 && sel.usage.Groups+groups > o.Groups {
		return exhausted("%s is full, with %d groups", sel.name, o.Groups)
	}
	if o.Members > 0 && sel.usage.Members+slots > o.Members {
		return exhausted("%s has %d of its %d member slots free, and this needs %d", sel.name, o.Members-sel.usage.Members, o.Members, slots)
	}
	return nil
}

func (sel *selector) take(groups, slots int) {
	sel.mu.Lock()
	defer sel.mu.Unlock()
	u := &sel.usage
	u.Groups, u.Members = u.Groups+groups, u.Members+slots
	u.PeakGroups, u.PeakMembers = max(u.PeakGroups, u.Groups), max(u.PeakMembers, u.Members)
}

// manual checks that members and groups may be used (section 9.2.3).
func (sel *selector) manual() error {
	if sel.oneShots > 0 {
		return invalid("%s holds one-shot sets, so it cannot take members or groups", sel.name)
	}
	return nil
}

func (sel *selector) member(id uint32) (*member, error) {
	m := sel.members[id]
	if m == nil {
		return nil, status.Errorf(codes.NotFound, "%s has no member %d", sel.name, id)
	}
	return m, nil
}

// decodeAction reads what an entry of the selector's table points at.
func (sel *selector) decodeAction(in *p4rt.TableAction) (*engine.Member, *engine.Group, error) {
	switch a := in.GetType().(type) {
	case *p4rt.TableAction_ActionProfileMemberId:
		if err := sel.manual(); err != nil {
			return nil, nil, err
		}
		m, err := sel.member(a.ActionProfileMemberId)
		if err != nil {
			return nil, nil, err
		}
		return &m.Member, nil, nil
	case *p4rt.TableAction_ActionProfileGroupId:
		if err := sel.manual(); err != nil {
			return nil, nil, err
		}
		g := sel.groups[a.ActionProfileGroupId]
		if g == nil {
			return nil, nil, status.Errorf(codes.NotFound, "%s has no group %d", sel.name, a.ActionProfileGroupId)
		}
		return nil, &g.Group, nil
	case *p4rt.TableAction_ActionProfileActionSet:
		g, err := sel.decodeSet(a.ActionProfileActionSet)
		return nil, g, err
	}
	return nil, nil, invalid("%s takes a member, a group or a one-shot set", sel.table.name)
}

func (sel *selector) decodeSet(in *p4rt.ActionProfileActionSet) (*engine.Group, error) {
	if len(sel.members)+len(sel.groups) > 0 {
		return nil, invalid("%s holds members or groups, so it cannot take one-shot sets", sel.name)
	}
	var choices []engine.Choice
	for _, a := range in.GetActionProfileActions() {
		call, err := sel.table.decodeCall(a.GetAction())
		if err != nil {
			return nil, err
		}
		c, err := sel.decodeChoice(&engine.Member{Call: call}, a)
		if err != nil {
			return nil, err
		}
		choices = append(choices, c)
	}
	g := new(engine.Group)
	g.Set(choices)
	return g, sel.fits(g.Slots(), 0)
}

type weighted interface {
	GetWeight() int32
	GetWatch() int32
	GetWatchPort() []byte
}

func (sel *selector) decodeChoice(m *engine.Member, in weighted) (engine.Choice, error) {
	c := engine.Choice{Member: m, Weight: int(in.GetWeight())}
	port := in.GetWatchPort()
	if in.GetWatch() != 0 {
		port = p4rt.Bytes(uint64(in.GetWatch()))
	}
	c.Watches, c.Port = len(port) > 0, uint32(p4rt.Uint(port))
	switch {
	case c.Weight < 1:
		return c, invalid("a weight is at least 1, not %d", c.Weight)
	case c.Watches && (!p4rt.Fits(port, 32) || c.Port >= engine.DropPort):
		return c, invalid("there is no port [%.20x] to watch", port)
	}
	return c, nil
}

// fits checks the size of one group.
func (sel *selector) fits(slots, maxSize int) error {
	if most := Limit(sel.options.GroupSize, maxSize); most > 0 && slots > most {
		return exhausted("the weights add up to %d, and the group can hold %d", slots, most)
	}
	return nil
}

// oneShotCost returns what an entry, which may be nil, takes by its own one-shot set.
func oneShotCost(e *engine.Entry) (groups, slots int) {
	if e == nil || e.Group == nil || e.Group.ID != 0 {
		return 0, 0
	}
	return 1, e.Group.Slots()
}

func entryGrowth(old, next *engine.Entry) (groups, slots int) {
	oldGroups, oldSlots := oneShotCost(old)
	groups, slots = oneShotCost(next)
	return groups - oldGroups, slots - oldSlots
}

// admitEntry checks that next can replace old. The selector may be nil.
func (sel *selector) admitEntry(old, next *engine.Entry) error {
	if sel == nil {
		return nil
	}
	return sel.room(entryGrowth(old, next))
}

// replaceEntry notes that next replaced old. Any of the three may be nil.
func (sel *selector) replaceEntry(old, next *engine.Entry) {
	if sel == nil {
		return
	}
	sel.take(entryGrowth(old, next))
	sel.refer(old, -1)
	sel.refer(next, +1)
}

func (sel *selector) refer(e *engine.Entry, by int) {
	switch {
	case e == nil:
	case e.Member != nil:
		sel.members[e.Member.ID].users += by
	case e.Group.ID != 0:
		sel.groups[e.Group.ID].users += by
	default:
		sel.oneShots += by
	}
}
