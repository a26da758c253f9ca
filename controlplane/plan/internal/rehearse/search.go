package rehearse

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
)

// By default a case is searched if its switches times its prefixes are at most smallCase.
const smallCase, defaultSearch = 64, 1000

// An order is a seed, or the choices that the search made.
type order struct {
	seed     uint64
	searched bool
	choices  []int
}

// replay spells an order for [Options.Replay]: SEED or sCHOICE.CHOICE, and then @FAILURE.
func (o order) replay(f failure) string {
	text := strconv.FormatUint(o.seed, 10)
	if o.searched {
		var words []string
		for _, c := range o.choices {
			words = append(words, strconv.Itoa(c))
		}
		for len(words) > 0 && words[len(words)-1] == "0" { // as is every choice after the last
			words = words[:len(words)-1]
		}
		text = "s" + strings.Join(words, ".")
	}
	if f.token != "" {
		text += "@" + f.token
	}
	return text
}

func (r *Rehearsal) parseReplay(text string) (o order, f failure, err error) {
	head, token, failed := strings.Cut(text, "@")
	if head, o.searched = strings.CutPrefix(head, "s"); !o.searched {
		o.seed, err = strconv.ParseUint(head, 10, 64)
	}
	for word := range strings.SplitSeq(head, ".") {
		if o.searched && head != "" && err == nil {
			var choice uint64
			choice, err = strconv.ParseUint(word, 10, 31)
			o.choices = append(o.choices, int(choice))
		}
	}
	if err != nil {
		return o, f, fmt.Errorf("%.80q is not an order as a trace names it, such as 17, s0.2.1 or 17@ssw-1-1", text)
	}
	if failed {
		f, err = r.parseFailure(token)
	}
	return o, f, err
}

// Search tells how far the search through all orders came.
type Search struct {
	// Complete says that no order is left.
	Complete bool `json:"complete"`
	Runs     int  `json:"runs"`
	States   int  `json:"states"`
}

func (r *Rehearsal) searchLimit(asked int) int {
	if asked != 0 {
		return asked
	}
	prefixes := map[string]bool{}
	for _, state := range r.states {
		for _, n := range state.Nodes {
			for _, o := range n.Origins {
				if prefixes[o.Prefix.String()] = true; len(prefixes)*len(r.Nodes) > smallCase {
					return -1
				}
			}
		}
	}
	return defaultSearch
}

// A searcher walks the states depth first. A RIB cannot be copied, so it gets
// back to one by making the same choices again.
//
// A switch's state follows from its own events, so a state is known by each
// switch's list of them, whatever their order among switches. So is the state
// that a choice would lead to, and no run is spent on one that has been seen.
type searcher struct {
	seen    map[uint64]bool
	pending []fork
	// left is how many more runs there may be, and short says that a fork was dropped for want of one.
	left  int
	short bool
	// allOrNothing ends the search once it cannot be completed.
	allOrNothing bool
}

// A fork is a choice that is yet to be made, with all before it, and the state that it leads to.
type fork struct {
	choices   []int
	histories []uint64
	state     uint64
}

func (s *searcher) hopeless() bool { return s.short && s.allOrNothing }

func (t *trial) search(ctx context.Context, asked int, sum *tally, p *progress) error {
	s := searcher{seen: map[uint64]bool{}, pending: []fork{{histories: make([]uint64, len(t.Nodes))}}, left: t.searchLimit(asked), allOrNothing: asked == 0}
	// An oscillation has no last state.
	for ; len(s.pending) > 0 && s.left > 0 && !s.hopeless() && sum.unsettled == nil; sum.searched.Runs++ {
		last := len(s.pending) - 1
		s.left--
		w := walk{searcher: &s, run: t.newRun(order{searched: true}), fork: s.pending[last]}
		s.pending, w.run.choose, w.run.goOn = s.pending[:last], w.choose, w.goOn
		if err := w.run.play(ctx); err != nil {
			return err
		}
		sum.merge(w.run.tally)
		p.advance(0, t)
	}
	sum.searched.States = len(s.seen)
	sum.searched.Complete = len(s.pending) == 0 && !s.short && sum.unsettled == nil && t.stride == 1
	return nil
}

// A walk is one run of the search: its given choices, and then on for as long as states are new.
type walk struct {
	*searcher
	fork
	run *run
}

func (f *fork) after(c simnet.Choice) (history, state uint64) {
	history = topology.Mix(f.histories[c.Node] + topology.Mix(uint64(c.Node+1)<<32|c.Code()))
	return history, f.state - f.histories[c.Node] + history
}

func (w *walk) returning() bool { return len(w.run.order.choices) < len(w.choices) }

func (w *walk) choose(next []simnet.Choice) int {
	made, chosen := &w.run.order.choices, -1
	if w.returning() {
		*made = append(*made, w.choices[len(*made)])
		return (*made)[len(*made)-1]
	}
	for i, c := range next {
		switch history, state := w.after(c); {
		case w.seen[state]:
		case chosen < 0:
			w.seen[state], chosen = true, i
		case len(w.pending) >= w.left:
			w.short = true
		default:
			f := fork{append(slices.Clone(*made), i), slices.Clone(w.histories), state}
			f.histories[c.Node] = history
			w.seen[state], w.pending = true, append(w.pending, f)
		}
	}
	if chosen < 0 || w.hopeless() {
		return -1
	}
	*made = append(*made, chosen)
	w.histories[next[chosen].Node], w.state = w.after(next[chosen])
	return chosen
}

// goOn takes settled states for one where all paths, choices and tables are the same.
func (w *walk) goOn(move int) bool {
	if w.returning() {
		return true
	}
	h, n := fnv.New64a(), w.run.net
	out := json.NewEncoder(h)
	for i := range n.Nodes {
		id := topology.NodeID(i)
		for _, p := range n.Prefixes(id) {
			route, _ := n.RIB(id).Route(p)
			_, paths := n.Tables(id).Forwarding(fib.Key{Prefix: p})
			// A hash takes everything, and these have only finite numbers.
			_, _ = out.Encode(route), out.Encode(paths)
		}
		_ = out.Encode(id)
	}
	clear(w.histories)
	w.state = topology.Mix(h.Sum64() + uint64(move))
	known := w.seen[w.state]
	w.seen[w.state] = true
	return !known
}
