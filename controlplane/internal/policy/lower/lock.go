package lower

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// LockName is that of the lock beside an RPL file.
const LockName = "policy.lock"

const (
	lockFormat   = 1
	defaultFirst = 64900
)

// Lock remembers the numbers that were given out, so that they keep their meaning.
type Lock struct {
	first                 space
	policies, paths, tags numbers
	// Changed says that there is something to save.
	Changed bool
}

type numbers struct {
	byKey map[string]int
	most  int
}

type lockFile struct {
	Format   uint32      `yaml:"format,required,version"`
	First    uint16      `yaml:"first-community"`
	Policies []lockEntry `yaml:"policies"`
	Paths    []lockEntry `yaml:"paths"`
	Tags     []lockEntry `yaml:"tags"`
}

type lockEntry struct {
	Number uint16 `yaml:"number,required"`
	Key    string `yaml:"for,required"`
}

// NewLock has given out nothing.
func NewLock() *Lock {
	return &Lock{first: defaultFirst, policies: numbers{map[string]int{}, 1<<16 - 1}, paths: numbers{map[string]int{}, rpl.MaxPaths}, tags: numbers{map[string]int{}, 1<<16 - 1}}
}

// ParseLock has a line in its error for each fault.
func ParseLock(name string, data []byte) (*Lock, error) {
	file := lockFile{Format: lockFormat, First: defaultFirst}
	f, err := yamlfile.Decode(name, data, &file)
	if err != nil {
		return nil, err
	}
	// Those of 0 and 65535 are reserved (RFC 1997).
	if most := 1<<16 - 1 - int(families); file.First == 0 || int(file.First) > most {
		f.Faultf("first-community", "must be from 1 to %d", most)
	}
	l := NewLock()
	l.first = space(file.First)
	l.policies.read(f, "policies", file.Policies)
	l.paths.read(f, "paths", file.Paths)
	l.tags.read(f, "tags", file.Tags)
	return l, f.Err()
}

func (n *numbers) read(f *yamlfile.File, key string, entries []lockEntry) {
	taken := map[uint16]bool{}
	for i, e := range entries {
		switch at := problem.Item(key, i); {
		case e.Number == 0 || int(e.Number) > n.most:
			f.Faultf(at+".number", "must be from 1 to %d", n.most)
		case taken[e.Number] || n.byKey[e.Key] != 0:
			f.Faultf(at, "this number or name stands twice; after a merge, keep the one that the fabric runs and delete the other")
		}
		taken[e.Number], n.byKey[e.Key] = true, int(e.Number)
	}
}

// AnyPolicy is the pattern that the tag of every policy fits.
func (l *Lock) AnyPolicy() string { return l.first.all(policyTags).String() }

// Text returns the file.
func (l *Lock) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "# The numbers that \"headgate policy compile\" has given out. Keep it with the policy.\nformat: %d\nfirst-community: %d\n", lockFormat, l.first)
	l.policies.write(&b, "policies")
	l.paths.write(&b, "paths")
	l.tags.write(&b, "tags")
	return b.String()
}

func (n *numbers) write(b *strings.Builder, key string) {
	if len(n.byKey) > 0 {
		fmt.Fprintf(b, "%s:\n", key)
	}
	for _, key := range slices.SortedFunc(maps.Keys(n.byKey), func(x, y string) int { return n.byKey[x] - n.byKey[y] }) {
		fmt.Fprintf(b, "  - {number: %d, for: %q}\n", n.byKey[key], key)
	}
}

// give numbers the keys that have none. It never takes one back, since a route may still carry it.
func (n *numbers) give(keys []string, what string) (changed bool, err error) {
	taken, next := map[int]bool{}, 1
	for _, number := range n.byKey {
		taken[number] = true
	}
	for _, key := range keys {
		if n.byKey[key] != 0 {
			continue
		}
		for taken[next] {
			next++
		}
		if next > n.most {
			return changed, fmt.Errorf("the lock has given out all %d numbers of %s; delete the entries that the fabric no longer uses", n.most, what)
		}
		n.byKey[key], taken[next], changed = next, true, true
	}
	return changed, nil
}

func (l *Lock) cover(p *rpl.Program) error {
	var policies, paths, tags []string
	for _, t := range p.BasePaths {
		paths = append(paths, t.Key)
	}
	for _, policy := range p.Policies {
		policies = append(policies, policy.Name)
		for _, path := range policy.Paths {
			paths = append(paths, path.Track.Key)
		}
	}
	for _, t := range p.Tags {
		if c := community(t.Community); c == 0 {
			tags = append(tags, t.Name)
		} else if l.first.has(c) {
			return fmt.Errorf("the tag %s has the community %s, which is among the compiler's own; change it, or first-community in the lock", t.Name, c)
		}
	}
	for _, job := range []struct {
		*numbers
		keys []string
		what string
	}{{&l.policies, policies, "policies"}, {&l.paths, paths, "paths"}, {&l.tags, tags, "tags"}} {
		changed, err := job.give(job.keys, job.what)
		l.Changed = l.Changed || changed
		if err != nil {
			return err
		}
	}
	return nil
}
