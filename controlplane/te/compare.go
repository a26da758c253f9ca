package te

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
	"github.com/headgate/headgate/controlplane/te/internal/scheme"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	comparisonFormat = 1
	maxPartitions    = 64
)

var errNoLinks = errors.New("no link has any capacity")

// CompareOptions steer [Compare].
type CompareOptions struct {
	// Partitions are the numbers of shards, and of slices, to try.
	Partitions []int
	// Fail is the part of one block's links that are down. FailBlock names it; "" leaves it to the seed.
	Fail      float64
	FailBlock string
	// FailShards, unless 0, puts the failed links in so many shards, as far as those have them.
	FailShards int
	// Leftovers is where the links go that do not divide among the shards: "balanced", "random" or "first". "" means balanced.
	Leftovers string
	// ShardTraffic is how a demand is divided among the shards: "equal" or "capacity". "" means equal.
	ShardTraffic string
	// Chip, unless it is the zero value, holds each slice to an equal part of what the plain groups leave of its tables.
	Chip fib.Chip
	// Gap, TimeLimit and Hedge are as in [Options], for each plan.
	Gap       float64
	TimeLimit time.Duration
	Hedge     float64
	Seed      uint64
	// Progress, unless nil, gets a line for each scheme.
	Progress io.Writer
}

// schemeName is a way to run a mesh.
type schemeName string

// The schemes.
const (
	// ecmp splits traffic equally over the shortest paths.
	ecmp schemeName = "ecmp"
	// sharding gives each controller its own links, and an equal part of the traffic.
	sharding schemeName = "sharding"
	// slicing gives each controller a part of every link.
	slicing schemeName = "slicing"
)

// Comparison is the schemes side by side on one workload. It marshals as the answer of "headgate te compare --json".
type Comparison interface {
	WriteText(io.Writer) error
	WriteHTML(io.Writer) error
	// LeftOut lists the demands that have no path.
	LeftOut() []Unrouted
}

type comparison struct {
	Format int `json:"format"`
	Blocks int `json:"blocks"`
	Links  int `json:"links"`
	// FailedLinks of FailedBlock are down.
	FailedLinks int    `json:"failed_links"`
	FailedBlock string `json:"failed_block,omitempty"`
	// Stale says that the plans were made for other demands than they carry.
	Stale bool    `json:"stale"`
	Hedge float64 `json:"hedge"`
	Chip  string  `json:"chip,omitempty"`
	// NoPath is the demands that no scheme can carry.
	NoPath []Unrouted `json:"no_path"`
	// Outcomes has ECMP, and then sharding and slicing for each number of partitions.
	Outcomes []outcome `json:"outcomes"`
}

func (c *comparison) LeftOut() []Unrouted { return c.NoPath }

// outcome is how one scheme fares.
type outcome struct {
	Scheme     schemeName `json:"scheme"`
	Partitions int        `json:"partitions,omitempty"`
	// MLU is the utilisation of the busiest link, which leads from Busiest[0] to Busiest[1].
	MLU     float64   `json:"mlu"`
	Busiest [2]string `json:"busiest"`
	// Transit is the part of the traffic that takes two hops.
	Transit float64 `json:"transit"`
	// LostPairs have a path in the fabric, and none in any shard. Their traffic is in no figure.
	LostPairs int  `json:"lost_pairs"`
	TimedOut  bool `json:"timed_out"`
	// Utilization has the percentiles from 0 to 100 of the physical links, in each direction.
	Utilization []float64 `json:"utilization"`
	// Fragmentation, for sharding, has the same percentiles of the part of its transit capacity that a pair loses.
	Fragmentation []float64 `json:"fragmentation,omitempty"`
}

// A trial is a workload on a fabric, some of whose links may have failed.
type trial struct {
	CompareOptions
	leftovers scheme.Leftovers
	traffic   scheme.Traffic
	built     *mesh
	failure   scheme.Failure
	whole     *flow.Network
	// measured is what plans are made for, and pairs what they carry.
	measured, pairs []flow.Pair
}

// Compare runs ECMP, physical sharding and virtual slicing on a workload. An error is one of the input, or the context's.
func Compare(ctx context.Context, w Workload, o CompareOptions) (Comparison, error) {
	t, err := newTrial(w, o)
	if err != nil {
		return nil, err
	}
	c := &comparison{
		Format: comparisonFormat, Blocks: t.built.N, FailedLinks: t.failure.Links(), Stale: w.Measured != nil,
		Hedge: o.Hedge, Chip: o.Chip.Name, NoPath: append([]Unrouted{}, t.built.noPath...),
	}
	for _, l := range w.Links {
		if l.up() {
			c.Links += l.Links
		}
	}
	if c.FailedLinks > 0 {
		c.FailedBlock = t.built.names[t.failure.Block]
	}
	c.NoPath = append(c.NoPath, t.dropCutOff()...)
	add := func(out outcome) {
		if c.Outcomes = append(c.Outcomes, out); o.Progress != nil && ctx.Err() == nil {
			fmt.Fprintf(o.Progress, "%s: at most %s\n", out, texttable.Percent(out.MLU))
		}
	}
	var usage scheme.Usage
	usage.Add(t.whole, scheme.ECMP(t.whole, t.pairs))
	add(t.outcome(outcome{Scheme: ecmp}, &usage))

	// Every slice has the same problem at a smaller scale, so one plan serves them all.
	plan := t.plan(ctx, t.whole, t.measured)
	for _, k := range o.Partitions {
		sliced, err := t.sliced(ctx, plan, k)
		if err != nil {
			return nil, err
		}
		add(t.sharded(ctx, k))
		if add(sliced); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return c, nil
}

func newTrial(w Workload, o CompareOptions) (*trial, error) {
	switch err := (Options{Gap: o.Gap, TimeLimit: o.TimeLimit, Hedge: o.Hedge}).validate(); {
	case err != nil:
		return nil, err
	case len(o.Partitions) == 0 || slices.Min(o.Partitions) < 1 || slices.Max(o.Partitions) > maxPartitions:
		return nil, fmt.Errorf("the numbers of slices are %v; each is from 1 to %d", o.Partitions, maxPartitions)
	case !(o.Fail >= 0 && o.Fail <= 1):
		return nil, fmt.Errorf("the part of the links to fail is %v; it is a fraction from 0 to 1", o.Fail)
	case o.FailShards < 0:
		return nil, fmt.Errorf("the failed links are to be in %d shards; that cannot be negative", o.FailShards)
	}
	leftovers, leftoversErr := oneOf("rule for leftover links", scheme.Leftovers(o.Leftovers), scheme.Balanced, scheme.Random, scheme.First)
	traffic, trafficErr := oneOf("rule for a shard's traffic", scheme.Traffic(o.ShardTraffic), scheme.Equal, scheme.ByCapacity)
	if err := cmp.Or(leftoversErr, trafficErr); err != nil {
		return nil, err
	}
	m, err := newMesh(w.Links, w.Demands)
	if err != nil {
		return nil, err
	} else if !slices.ContainsFunc(w.Links, Link.up) {
		return nil, errNoLinks
	}
	t := &trial{CompareOptions: o, leftovers: leftovers, traffic: traffic, built: m, measured: m.pairs, pairs: m.pairs}
	if w.Measured != nil {
		earlier, err := newMesh(w.Links, w.Measured)
		if err != nil {
			return nil, fmt.Errorf("the measured demands: %w", err)
		}
		t.measured = earlier.pairs
	}
	rng := random(o.Seed, failureStream)
	block, known := m.index[cmp.Or(o.FailBlock, m.names[rng.IntN(m.N)])]
	if !known {
		return nil, fmt.Errorf("no link names the block %q, whose links are to fail", o.FailBlock)
	}
	t.failure = scheme.DrawFailure(m.Network, block, o.Fail, rng)
	t.whole = t.shards(1)[0]
	return t, nil
}

// dropCutOff leaves out the pairs that the failure has left with no path, and returns those of today.
func (t *trial) dropCutOff() (cut []Unrouted) {
	for _, p := range t.pairs {
		if _, ok := t.whole.DefaultHop(p.From, p.To); !ok {
			cut = append(cut, Unrouted{From: t.built.names[p.From], To: t.built.names[p.To], Gbps: p.Demand, Reason: "the failure leaves no path"})
		}
	}
	whole := []*flow.Network{t.whole}
	pairs, _ := scheme.Divide(whole, t.pairs, scheme.Equal)
	measured, _ := scheme.Divide(whole, t.measured, scheme.Equal)
	t.pairs, t.measured = pairs[0], measured[0]
	return cut
}

func (t *trial) shards(k int) []*flow.Network {
	rng := random(t.Seed, shardStream)
	shards := scheme.Shard(t.built.Network, k, t.leftovers, rng)
	t.failure.Apply(shards, t.FailShards, rng)
	return shards
}

func (t *trial) plan(ctx context.Context, g *flow.Network, pairs []flow.Pair) flow.Result {
	return flow.Solve(g, pairs, flow.Options{Gap: cmp.Or(t.Gap, defaultGap), Hedge: t.Hedge, Stop: newDeadline(ctx, t.TimeLimit).stop})
}

func (t *trial) sharded(ctx context.Context, k int) outcome {
	out, shards := outcome{Scheme: sharding, Partitions: k, Fragmentation: make([]float64, 101)}, t.shards(k)
	measured, _ := scheme.Divide(shards, t.measured, t.traffic)
	pairs, lost := scheme.Divide(shards, t.pairs, t.traffic)
	var usage scheme.Usage
	for i, g := range shards {
		plan := t.plan(ctx, g, measured[i])
		usage.Add(g, scheme.Follow(g, plan.Pairs, pairs[i]))
		out.TimedOut = out.TimedOut || plan.Stopped
	}
	if losses := scheme.Fragmentation(t.whole, shards); len(losses) > 0 {
		for percent := range out.Fragmentation {
			out.Fragmentation[percent] = losses[max(0, (percent*len(losses)+99)/100-1)]
		}
	}
	out.LostPairs = lost
	return t.outcome(out, &usage)
}

func (t *trial) sliced(ctx context.Context, plan flow.Result, k int) (outcome, error) {
	out, routed := outcome{Scheme: slicing, Partitions: k, TimedOut: plan.Stopped}, plan.Pairs
	if t.Chip != (fib.Chip{}) {
		quota, err := t.quota(k)
		if err != nil {
			return out, fmt.Errorf("%d slices on a %s: %w", k, t.Chip.Name, err)
		}
		limit := newDeadline(ctx, t.TimeLimit)
		routed, _ = flow.Round(t.whole, plan, quota, limit.stop)
		out.TimedOut = out.TimedOut || limit.passed
	}
	var usage scheme.Usage
	usage.Add(t.whole, scheme.Follow(t.whole, routed, t.pairs))
	return t.outcome(out, &usage), nil
}

func (t *trial) quota(k int) (flow.Quota, error) {
	m := &mesh{Network: t.whole, names: t.built.names}
	tables, err := m.sharedSliceOf(t.Chip, k)
	if err != nil {
		return flow.Quota{}, err
	}
	return m.quota(tables)
}

func (t *trial) outcome(out outcome, usage *scheme.Usage) outcome {
	edge := 0
	for percent := range 101 {
		out.MLU, edge = usage.Percentile(percent)
		out.Utilization = append(out.Utilization, out.MLU)
	}
	out.Busiest = [2]string{t.built.names[edge/t.built.N], t.built.names[edge%t.built.N]}
	if usage.Traffic > 0 {
		out.Transit = usage.Transit / usage.Traffic
	}
	return out
}
