package topology

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/pathattr"
)

// Kind is the program that routes on a switch.
type Kind uint8

// The kinds. With FRR and BIRD, Linux forwards.
const (
	Headgate Kind = iota
	FRR
	BIRD
)

func (k Kind) String() string { return [...]string{"Headgate", "FRR", "BIRD"}[k] }

// CheckOrigins says why a switch cannot originate some prefixes.
func (n *Node) CheckOrigins(origins []Origin) error {
	for _, o := range origins {
		i := slices.IndexFunc(o.Communities, func(c attr.Community) bool { return c.Kind() == pathattr.Extended })
		if i >= 0 && n.Kind != Headgate {
			return fmt.Errorf("%s runs %s, which the lab gives no extended community such as %s", n.Name, n.Kind, o.Communities[i])
		}
	}
	return nil
}

// setKind makes the switches of a selector, if there is one, run another program.
func (b *builder) setKind(at string, s Selector, kind Kind) {
	if len(s) == 0 {
		return
	}
	for _, id := range b.Select(b.file, at, s) {
		n := &b.Nodes[id]
		if n.Own != nil {
			b.file.Faultf(at, "%s has a file of its own, which says what it runs", n.Name)
			continue
		} else if n.Kind != Headgate {
			b.file.Faultf(at, "%s already runs %s", n.Name, n.Kind)
		}
		n.Kind = kind
		if n.Aggregate.IsValid() {
			b.file.Faultf(at, "%s aggregates its pod, which the lab can set only on Headgate", n.Name)
		}
		if err := n.CheckOrigins(n.Origins); err != nil {
			b.file.Faultf(at, "%v", err)
		}
		if slices.ContainsFunc(n.Links, func(l LinkID) bool { return b.Links[l].Bundle != nil }) {
			b.file.Faultf(at, "%s has a bundle, which the lab can make only on Headgate", n.Name)
		}
		if slices.ContainsFunc(n.Links, func(l LinkID) bool { return b.Links[l].Bandwidth > 0 }) {
			b.file.Faultf(at, "%s has a link with a bandwidth, which the lab can set only on Headgate", n.Name)
		}
	}
}
