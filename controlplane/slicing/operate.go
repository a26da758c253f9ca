package slicing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// onAll asks every agent at once, so that one that is down delays no other.
func (f *Fabric) onAll(ctx context.Context, ask func(int, *agentapi.Client) error) []error {
	faults := make([]error, len(f.spec.Places()))
	var tasks sync.WaitGroup
	for i, b := range f.spec.Places() {
		tasks.Go(func() {
			client, err := f.dial(ctx, b)
			if err == nil {
				defer client.Close()
				err = ask(i, client)
			}
			if err != nil {
				faults[i] = fmt.Errorf("%s: %s", b.Name, texttable.Plain(status.Convert(err).Message()))
			}
		})
	}
	tasks.Wait()
	return faults
}

// SetEvicted has every switch drop the slice, or take it back once it is
// healthy. The error names those that did not; the others have.
func (s Slice) SetEvicted(ctx context.Context, evicted bool) error {
	at := gnmitree.At(slicespec.StatusPath).Keyed("name", s.spec.Name).Child(slicespec.EvictedMember)
	return errors.Join(s.fabric.onAll(ctx, func(_ int, c *agentapi.Client) error { return gnmitree.Update(ctx, c, at, evicted) })...)
}

// Report is every slice on every switch.
type Report struct {
	// Healthy says that every agent answered, and finds every slice healthy.
	Healthy bool               `json:"healthy"`
	Slices  []slicespec.Status `json:"slices"`
	// Problems has a line for each agent that did not answer.
	Problems []string `json:"problems"`
}

// Status asks the agents.
func (f *Fabric) Status(ctx context.Context) Report {
	answers := make([][]slicespec.Status, len(f.spec.Places()))
	faults := f.onAll(ctx, func(i int, c *agentapi.Client) (err error) {
		if answers[i], err = gnmitree.All[slicespec.Status](ctx, c, gnmitree.At(slicespec.StatusPath)); err == nil && len(answers[i]) == 0 {
			err = errors.New("its agent has no slices; give it the key \"slicing\"")
		}
		return err
	})
	r := Report{Healthy: true, Slices: []slicespec.Status{}, Problems: []string{}}
	for i, fault := range faults {
		if r.Slices = append(r.Slices, answers[i]...); fault != nil {
			r.Healthy, r.Problems = false, append(r.Problems, fault.Error())
		}
	}
	for _, s := range r.Slices {
		r.Healthy = r.Healthy && s.Health == slicespec.Healthy
	}
	return r
}

// A summary is one slice on all switches. Used is that of the fullest.
type summary struct {
	slicespec.Status
	Switches, HealthyOn, InUseOn int
	// Share is its part of the flows, as the mean over the switches.
	Share float64
	// Worst is the busiest link if all traffic went as this slice's does. It is nil where that is not known.
	Worst *slicectl.Load
}

func summarize(statuses []slicespec.Status) (all []*summary) {
	byName, weights := map[string]*summary{}, map[[2]string]float64{}
	for _, s := range statuses {
		if s.InUse {
			weights[[2]string{s.Block, s.Member}] += float64(s.Weight)
		}
	}
	for _, s := range statuses {
		sum := byName[s.Name]
		if sum == nil {
			sum = &summary{Status: s}
			byName[s.Name], all = sum, append(all, sum)
		}
		sum.Used = slicespec.Quota{Groups: max(sum.Used.Groups, s.Used.Groups), Members: max(sum.Used.Members, s.Used.Members), Labels: max(sum.Used.Labels, s.Used.Labels)}
		sum.Switches++
		if s.InUse {
			sum.InUseOn++
			sum.Share += float64(s.Weight) / weights[[2]string{s.Block, s.Member}] / float64(len(weights))
		}
		if s.Health == slicespec.Healthy {
			sum.HealthyOn++
		}
	}
	return all
}

// notes say what is wrong, and where.
func (r Report) notes() []string {
	notes := slices.Clone(r.Problems)
	for _, s := range r.Slices {
		notes = append(notes, notesOn(s)...)
	}
	return notes
}

// WriteText prints a line for each slice, with its fullest switch, and then what is wrong and where.
func (r Report) WriteText(w io.Writer) error {
	table := texttable.New("Slice", ">Weight", ">Healthy on", ">In use on", ">Groups", ">Members", ">Labels")
	of := func(part, whole int) string { return fmt.Sprintf("%d of %d", part, whole) }
	for _, s := range summarize(r.Slices) {
		table.Add(s.Name, s.Weight, of(s.HealthyOn, s.Switches), of(s.InUseOn, s.Switches),
			of(s.Used.Groups, s.Quota.Groups), of(s.Used.Members, s.Quota.Members), of(s.Used.Labels, s.Quota.Labels))
	}
	var err error
	if table.Len() > 0 {
		err = table.Print(w)
	}
	for _, note := range r.notes() {
		if err == nil {
			_, err = fmt.Fprintln(w, texttable.Plain(note))
		}
	}
	return err
}

func notesOn(s slicespec.Status) (notes []string) {
	at := cmp.Or(s.Member, s.Block) + ": " + s.Name + ": "
	if s.Health != slicespec.Healthy {
		note := at + string(s.Health)
		if s.Detail != "" {
			note += " (" + s.Detail + ")"
		}
		if s.InUse {
			note += "; still in use, as no slice is healthy"
		}
		notes = append(notes, note)
	}
	if s.Refusal != "" {
		notes = append(notes, at+"its last program was refused: "+s.Refusal)
	}
	if n := len(s.Missing) + len(s.Pending); n > 0 {
		notes = append(notes, at+texttable.Count(n, "label")+" still to be installed")
	}
	return notes
}
