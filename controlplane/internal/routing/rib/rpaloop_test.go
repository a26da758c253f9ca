package rib

import (
	"fmt"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// neighbours is two switches that are each other's peer 2, and have a way of their own through peer 1.
type neighbours [2]*lab

func newNeighbours(t *testing.T, statements [2]string, own [2]edit) (pair neighbours) {
	for i := range pair {
		l := newLab(t, 2)
		l.configure(func(c *Config) { c.ASN = attr.ASN(100 + i) })
		l.apply(statements[i])
		l.announce(1, dst, own[i])
		pair[i] = l
	}
	return pair
}

// exchange has the updates of the given switches cross on the wire, and reports whether there were any.
func (pair neighbours) exchange(senders ...int) (news bool) {
	var updates [2]attr.Update
	for _, i := range senders {
		pair[i].Pull(id(2), 100, &updates[i])
	}
	for _, i := range senders {
		u, to := &updates[i], pair[1-i]
		for j := range u.Announced {
			u.Announced[j].Set.NextHop = hop(2)
		}
		to.Receive(to.now, id(2), u)
		to.settle()
		news = news || len(u.Announced)+len(u.Withdrawn) > 0
	}
	return news
}

func (pair neighbours) looping() bool {
	toOther := func(l *lab) bool {
		return slices.ContainsFunc(l.table[prefix(dst)].Hops, func(h Hop) bool { return h.Address == hop(2) })
	}
	return toOther(pair[0]) && toOther(pair[1])
}

// run reports in how many of 20 rounds packets looped, and whether the last was quiet.
func (pair neighbours) run(crossing bool) string {
	loops, news := 0, false
	for range 20 {
		if crossing {
			news = pair.exchange(0, 1)
		} else {
			news = pair.exchange(0)
			news = pair.exchange(1) || news
		}
		if pair.looping() {
			loops++
		}
	}
	return fmt.Sprintf("%d loops, settled %v", loops, !news)
}

func TestTwoNeighboursThatBothIgnoreLength(t *testing.T) {
	const upwards = "path-sets: [{signatures: [{peers: {names: [p1]}}]}]"
	const unsafe = everyPath + ", unsafe: {advertise-best-path: true}"
	equal := [2]edit{asPath(9), asPath(9)}
	for _, c := range []struct {
		name       string
		statements [2]string
		crossing   bool
		want       string
		warned     bool
	}{
		{"in turn, one yields", [2]string{everyPath, everyPath}, false, "0 loops, settled true", true},
		{"crossing updates loop and flap", [2]string{everyPath, everyPath}, true, "10 loops, settled false", true},
		{"naming the peers on one side is enough", [2]string{everyPath, upwards}, true, "0 loops, settled true", false},
		{"advertising the best path loops for good", [2]string{unsafe, unsafe}, false, "20 loops, settled true", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			pair := newNeighbours(t, [2]string{selection(c.statements[0]), selection(c.statements[1])}, equal)
			pair[0].want(pair.run(c.crossing), c.want)
			_, warnings, err := rpa.Parse("", []byte("name: t\npath-selection: [{name: s, destination: {prefixes: [0.0.0.0/0]}, "+c.statements[1]+"}]"))
			if err != nil || (warnings != nil) != c.warned {
				t.Errorf("%v, %v", err, warnings)
			}
		})
	}
}

// Were the lowest local preference the least preferred, each would advertise its own way, and both use the other's.
func TestLocalPreferenceCannotCloseALoop(t *testing.T) {
	pair := newNeighbours(t, [2]string{selection(everyPath), selection(everyPath)}, [2]edit{localPref(50), localPref(50)})
	pair[0].want(pair.run(false), "0 loops, settled true")
}
