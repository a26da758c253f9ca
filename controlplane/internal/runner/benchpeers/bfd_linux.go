package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// betweenSilences is how long the storm runs before each neighbour falls silent.
	betweenSilences = time.Second
	// lastChance is how long it runs on after the last.
	lastChance = 5 * time.Second
)

var bfdTimers = bfd.Timers{Interval: 50 * time.Millisecond, Multiplier: 3}

// weather is what goes on while neighbours fall silent.
type weather struct {
	// storming counts the peers that withdraw and announce, and groups is the budget.
	storming, groups int
}

// silences is what followed when neighbours fell silent, one after another.
type silences struct {
	// found is how long BFD took over each, and lost how long its next hop stayed in the switch.
	found, lost []time.Duration
	// dropped counts the other peers' sessions that ended.
	dropped int
}

func (c *comparison) bfd(ctx context.Context) error {
	f := feed{peers: c.peers / 2, prefixes: c.prefixes / 5}
	f.groups = min(failureGroups, f.prefixes/perUpdate)
	fmt.Fprintf(c.out, "%-52s %21s %21s   healthy sessions dropped\n", fmt.Sprintf("BFD 3 x 50 ms, %d peers x %d prefixes", f.peers, f.prefixes),
		"down: median, worst", "out: median, worst")
	for _, w := range []weather{{0, 128}, {f.peers / 4, 128}, {f.peers / 4, 4096}} {
		runs, err := inTurn(c.runs, []entrant{{"headgate", c.tapped(noAudit), f}}, func(e entrant) (silences, error) {
			return withTable(ctx, e, forwarding, func(ctx context.Context, r *rig, under router) (silences, error) {
				return c.silenceInTurn(ctx, r, under, f, w)
			})
		})
		if err != nil {
			return err
		}
		var all silences
		for _, run := range runs[0] {
			all = silences{append(all.found, run.found...), append(all.lost, run.lost...), all.dropped + run.dropped}
		}
		fmt.Fprintf(c.out, "  %-50s %s %s   %d\n", fmt.Sprintf("headgate, %d storming, a budget of %d groups", w.storming, w.groups),
			medianAndWorst(all.found), medianAndWorst(all.lost), all.dropped)
	}
	fmt.Fprintln(c.out)
	return nil
}

func medianAndWorst(times []time.Duration) string {
	slices.Sort(times)
	word := func(d time.Duration) string {
		if d == wait.Forever {
			return fmt.Sprintf("%10s", "over "+lastChance.String())
		}
		return fmt.Sprintf("%7.1f ms", milliseconds(d))
	}
	return word(times[len(times)/2]) + " " + word(times[len(times)-1])
}

// silenceInTurn has the last eighth of the peers fall silent, while the first ones storm.
func (c *comparison) silenceInTurn(ctx context.Context, r *rig, under router, f feed, w weather) (s silences, _ error) {
	healthy := f.peers - max(f.peers/8, 1)
	var writes []call
	var downAt map[netip.Addr]time.Time
	began := map[int]time.Time{}
	err := r.withBFD(ctx, under, f, w.groups, func(ctx context.Context, watches []*bfd.Watch) (err error) {
		calm := r.storm(f, w.storming)
		defer func() { err = errors.Join(err, calm()) }()
		for peer := healthy; peer < f.peers; peer++ {
			began[peer], err = r.silence(ctx, peer, watches[peer])
			if err != nil {
				return err
			}
		}
		if err := pause(ctx, lastChance); err != nil {
			return err
		}
		writes, _ = r.tap.calls()
		s.dropped = r.dropped(healthy)
		downAt, err = c.ours.bfdChanges(r)
		return err
	})
	if err != nil {
		return s, err
	}
	for peer, at := range began {
		out, err := lastOut(writes, at, []int{peer})
		lost := out.Sub(at)
		if errors.Is(err, errStillIn) {
			lost = wait.Forever
		} else if err != nil {
			return s, err
		}
		s.found, s.lost = append(s.found, downAt[peerAddress(peer)].Sub(at)), append(s.lost, lost)
	}
	return s, nil
}

// bfdChanges asks the agent when each neighbour's session last changed its state.
func (h headgate) bfdChanges(r *rig) (map[netip.Addr]time.Time, error) {
	var out bytes.Buffer
	p, err := r.inside.Start(namespace.Program{Args: []string{string(h), "show", "bfd", "--json"}, Output: &out})
	if err != nil {
		return nil, err
	}
	<-p.Ended()
	var answer struct{ Sessions []bfd.Status }
	if err := json.Unmarshal(out.Bytes(), &answer); err != nil {
		return nil, errors.Join(err, p.Err())
	}
	changes := map[netip.Addr]time.Time{}
	for _, s := range answer.Sessions {
		changes[s.Address] = s.Since
	}
	return changes, nil
}

// unheeded is the neighbours' own route manager.
type unheeded struct{}

func (unheeded) SetAlive(netip.Addr, bool) {}

// withBFD sets the budget and turns BFD on at both ends, which comes last since the agent is never still with it.
func (r *rig) withBFD(ctx context.Context, under router, f feed, groups int, trial func(context.Context, []*bfd.Watch) error) error {
	path := filepath.Join(r.dir, "agent.yaml")
	config, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	config = regexp.MustCompile(`groups: \d+`).ReplaceAll(config, fmt.Append(nil, "groups: ", groups))
	keys := fmt.Appendf(nil, "bfd: {interval: %s, multiplier: %d}, passive:", bfdTimers.Interval, bfdTimers.Multiplier)
	if err := errors.Join(os.WriteFile(path, bytes.ReplaceAll(config, []byte("passive:"), keys), 0o600), under.measured[0].Hangup()); err != nil {
		return err
	}
	neighbors := bfd.New(bfd.Options{Liveness: unheeded{}})
	var watches []*bfd.Watch
	for peer := range f.peers {
		watches = append(watches, neighbors.Watch(bfd.Path{Local: peerAddress(peer), Remote: routerAddress}, bfd.Client{Timers: bfdTimers}))
	}
	ctx, stop := context.WithCancel(ctx)
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return r.outside.Do(func() error { return neighbors.Run(ctx, ctx.Done()) }) })
	tasks.Go(func() error {
		defer stop()
		err := retry(ctx, func() error {
			text, err := r.metrics(ctx)
			if up := metric(text, "bfd_up.*"); err == nil && up < f.peers {
				return fmt.Errorf("only %d BFD sessions of %d are up", up, f.peers)
			}
			return err
		})
		if err != nil {
			return err
		}
		return trial(ctx, watches)
	})
	return tasks.Wait()
}

// storm has the first peers withdraw and announce their whole tables, as fast as they are read, until
// calm is called. That breaks their sessions off, since what is in the sockets would go on for minutes.
func (r *rig) storm(f feed, peers int) (calm func() error) {
	var all errgroup.Group
	table := f.table()
	for peer := range peers {
		c, updates := r.sessions[peer], f.updates(table, peer)
		all.Go(func() (err error) {
			// Half of the table is away at any time.
			for i := 0; err == nil; i++ {
				gone, back := &updates[i%len(updates)], &updates[(i+len(updates)/2)%len(updates)]
				err = errors.Join(c.Withdraw(gone.nlri...), c.Announce(&back.set, back.nlri...))
			}
			if c.Err() != nil {
				return nil //nolint:nilerr // calm has ended it, or it counts as dropped
			}
			return err
		})
	}
	return func() error {
		for peer := range peers {
			r.sessions[peer].Abort()
		}
		return all.Wait()
	}
}

// silence drops all that a peer sends from just after one of its BFD packets, which is the worst moment.
func (r *rig) silence(ctx context.Context, peer int, w *bfd.Watch) (time.Time, error) {
	err := pause(ctx, betweenSilences)
	for sent := w.Status().PacketsSent; err == nil && w.Status().PacketsSent == sent; {
		err = pause(ctx, time.Millisecond)
	}
	rule := netlink.NewRule()
	rule.Src, rule.Type = netlink.NewIPNet(peerAddress(peer).AsSlice()), unix.RTN_BLACKHOLE
	began := time.Now()
	return began, errors.Join(err, r.outside.RuleAdd(rule))
}
