package slicing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/wait"
)

// TryOptions are for [Slice.Try].
type TryOptions struct {
	// Deploy gives a slice's controller the new version or setting, and returns once that is running.
	Deploy func(ctx context.Context, slice string) error
	// Soak is how long each wave is watched.
	Soak time.Duration
	// Tolerance is the fraction by which a tried slice's busiest link may be fuller than that of the slices that are left.
	Tolerance float64
	// Progress is nil for silence.
	Progress io.Writer
}

// Trial is how a change fared.
type Trial struct {
	Passed bool `json:"passed"`
	// Changed has the slices that now run it, and Evicted those that were taken out for Cause.
	Changed []string `json:"changed"`
	Evicted []string `json:"evicted"`
	Cause   string   `json:"cause,omitempty"`
}

func (t Trial) String() string {
	if t.Passed {
		return "The change is on every slice: " + texttable.Plain(strings.Join(t.Changed, ", ")) + ".\n"
	}
	return texttable.Plain(fmt.Sprintf("The change was stopped: %s. Evicted: %s.", t.Cause, cmp.Or(strings.Join(t.Evicted, ", "), "none"))) + "\n"
}

// A wave is looked at so often in its soak.
const looks = 4

// Try makes a change on this slice first, and then on twice as many each time. A slice that turns out
// unhealthy, or loads a link more than the unchanged ones do, is evicted with its wave, and that ends it.
// An error says that it could not be judged, or that the eviction failed.
func (s Slice) Try(ctx context.Context, o TryOptions) (t Trial, _ error) {
	t.Changed, t.Evicted = []string{}, []string{}
	if o.Progress == nil {
		o.Progress = io.Discard
	}
	left := slices.DeleteFunc(s.fabric.spec.SliceNames(), func(name string) bool { return name == s.spec.Name })
	if len(left) == 0 {
		return t, errors.New("the fabric has no other slice to carry the traffic")
	}
	before := s.fabric.survey(ctx, o.Soak/looks)
	if notes := before.notes(); !before.Healthy || len(before.Problems) > 0 {
		return t, fmt.Errorf("a change cannot be judged while something else is wrong: %s", texttable.Plain(notes[0]))
	} else if !before.Measured {
		return t, errors.New("the switches count no sliced traffic, so a change cannot be judged on load")
	}
	for wave := []string{s.spec.Name}; len(wave) > 0; {
		fmt.Fprintln(o.Progress, texttable.Plain("trying it on "+strings.Join(wave, ", ")))
		for i := 0; i < len(wave) && t.Cause == ""; i++ {
			t.Changed = append(t.Changed, wave[i])
			if err := o.Deploy(ctx, wave[i]); err != nil {
				t.Cause, wave = fmt.Sprintf("it could not be given to %s: %v", wave[i], err), wave[:i+1]
			}
		}
		if t.Cause == "" {
			// The last wave has no unchanged slice beside it, and is held against those that have passed.
			t.Cause = s.fabric.watch(ctx, wave, reference(left, t.Changed, wave), o)
		}
		if ctx.Err() != nil {
			return t, fmt.Errorf("%s changed and not judged: %w", strings.Join(wave, ", "), ctx.Err())
		} else if t.Cause != "" {
			return t, s.fabric.evict(ctx, wave, &t)
		}
		n := min(2*len(wave), len(left))
		wave, left = left[:n], left[n:]
	}
	t.Passed = true
	return t, nil
}

func reference(left, changed, wave []string) []string {
	if len(left) > 0 {
		return left
	}
	return changed[:len(changed)-len(wave)]
}

func (f *Fabric) evict(ctx context.Context, wave []string, t *Trial) (err error) {
	for _, name := range wave {
		if fault := (Slice{f, f.spec.Slice(name)}).SetEvicted(ctx, true); fault != nil {
			err = errors.Join(err, fmt.Errorf("%s was not evicted everywhere: %w", name, fault))
		} else {
			t.Evicted = append(t.Evicted, name)
		}
	}
	return err
}

// watch returns why a wave has failed, or nothing. Lost probes fail it at once. A new controller
// needs time to be heard and to measure, so all else counts only in the second half of the soak.
func (f *Fabric) watch(ctx context.Context, wave, others []string, o TryOptions) (cause string) {
	// The old controller's last heartbeat must have run out, and the switches have had time to notice.
	heard := time.Now().Add(f.spec.HeartbeatTimeout * 5 / 4)
	for look := 1; ctx.Err() == nil; look++ {
		began := time.Now()
		s := f.survey(ctx, o.Soak/looks)
		if cause := s.fault(wave, others, look > looks/2, o.Tolerance); cause != "" {
			return cause
		} else if look >= looks && began.After(heard) {
			return ""
		}
		wait.For(ctx, o.Soak/looks-time.Since(began))
	}
	return ""
}

func (s survey) fault(wave, others []string, settled bool, tolerance float64) string {
	for _, st := range s.Slices {
		if slices.Contains(wave, st.Name) && (st.Health == slicespec.ProbesFailed || settled && (st.Health != slicespec.Healthy || st.Refusal != "")) {
			return notesOn(st)[0]
		}
	}
	switch {
	case !settled:
		return ""
	case len(s.Problems) > 0:
		return s.Problems[0]
	case !s.Measured:
		return "the switches count no sliced traffic any more"
	}
	var usual float64
	for _, sum := range s.All {
		if slices.Contains(others, sum.Name) && sum.Worst != nil {
			usual = max(usual, sum.Worst.Utilization)
		}
	}
	for _, sum := range s.All {
		if w := sum.Worst; slices.Contains(wave, sum.Name) && w != nil && w.Utilization > usual*(1+tolerance) {
			return fmt.Sprintf("%s loads the link from %s to %s %.2f times as much as the other slices load any", sum.Name, w.From, w.To, w.Utilization/usual)
		}
	}
	return ""
}
