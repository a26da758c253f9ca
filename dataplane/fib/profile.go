package fib

// GroupForm is how a target is told of a weighted group.
type GroupForm uint8

const (
	// Weighted groups hold one member for each next hop, with a weight.
	Weighted GroupForm = iota
	// Replicated groups hold as many distinct members of weight 1 as a next hop has weight.
	Replicated
	// OneShot groups are action sets inside a table entry.
	OneShot
)

// Edits says which changes to a group that carries traffic lose no packet.
type Edits uint8

const (
	// NoEdits targets must be given a new group.
	NoEdits Edits = iota
	// AddOrRemove targets take a change that only adds slots or only removes them.
	AddOrRemove
	// AnyEdit targets swap a group's contents at once.
	AnyEdit
)

// Profile describes what a target can do and how it counts.
type Profile struct {
	Name  string
	Form  GroupForm
	Edits Edits
	// Classes says that routes can point at forwarding classes.
	Classes bool
	// MemberCost is what each next hop of a group with unequal weights costs,
	// in slots, whatever its weight. At 0, a weight costs its value.
	MemberCost int
}

// Profiles lists the built-in profiles.
func Profiles() []Profile {
	return []Profile{
		{Name: "bmv2", Form: Weighted, Edits: AddOrRemove, Classes: true},
		{Name: "replicated", Form: Replicated, Edits: AddOrRemove, Classes: true},
		{Name: "one-shot", Form: OneShot, Edits: NoEdits, Classes: true},
	}
}

// ProfileNamed returns a built-in profile.
func ProfileNamed(name string) (Profile, error) {
	return named("target profile", name, Profiles(), func(p Profile) string { return p.Name })
}
