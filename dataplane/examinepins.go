package dataplane

import (
	"context"
	"fmt"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
)

// Setting says whether a target has been given something that a client needs.
type Setting struct {
	Name string `json:"name"`
	// Made is nil where that is not known.
	Made     *bool  `json:"made"`
	Evidence string `json:"evidence"`
}

func setting(name string, f reconcile.Finding) Setting {
	s := Setting{Name: name, Evidence: f.Evidence}
	if f.Known {
		s.Made = &f.Met
	}
	return s
}

// examinePINS probes where it is given punted, which is signalled for each packet-in.
func (x *examination) examinePINS(ctx context.Context, s *session.Session, punted <-chan struct{}) (err error) {
	if x.cfg.Profile.Platform != fib.PINS {
		return nil
	}
	unknown := reconcile.Finding{Evidence: "the switch has no pipeline to try it with"}
	ports, traps, punts := unknown, unknown, reconcile.Finding{Evidence: "only a probe hears whether packets come; " + genetlinkAdvice}
	if x.schema != nil {
		rec := reconcile.New(x.schema, s, x.cfg.Profile)
		ports, traps, err = rec.Examine(ctx, x.cfg.setup(), punted != nil)
		if err == nil && punted != nil {
			punts, err = listen(ctx, rec, punted)
		}
	}
	device := reconcile.Finding{Known: true, Met: true, Evidence: fmt.Sprintf("it answers as device %d", x.cfg.DeviceID)}
	x.Settings = []Setting{setting("device-id", device), setting("port-ids", ports), setting("cpu-queue", traps), setting("punts", punts)}
	return err
}

const genetlinkAdvice = "PINS passes on trapped packets only with use_genetlink"

const (
	listenTime = time.Second
	listenStep = 250 * time.Millisecond
	// SONiC fetches the ACL's counters every 10 s.
	counterLag = 12 * time.Second
)

// listen compares what the traps count with what comes. Their first rise may be from before we listened.
func listen(ctx context.Context, rec *reconcile.Reconciler, punted <-chan struct{}) (reconcile.Finding, error) {
	traps, before, err := rec.TrapHits(ctx)
	if err != nil || traps == 0 {
		return reconcile.Finding{Evidence: "the switch has no trap of ours to listen to; " + genetlinkAdvice}, err
	}
	for rises, until := 0, time.Now().Add(listenTime); time.Now().Before(until); {
		select {
		case <-ctx.Done():
			return reconcile.Finding{}, context.Cause(ctx)
		case <-punted:
			return reconcile.Finding{Known: true, Met: true, Evidence: "a trapped packet came"}, nil
		case <-time.After(listenStep):
		}
		if rises == 2 {
			return reconcile.Finding{Known: true, Evidence: "the traps count packets, and none comes; " + genetlinkAdvice}, nil
		}
		_, hits, err := rec.TrapHits(ctx)
		if err != nil {
			return reconcile.Finding{}, err
		}
		if hits > before {
			rises, before, until = rises+1, hits, time.Now().Add(counterLag)
		}
	}
	return reconcile.Finding{Evidence: "nothing was trapped while the probe listened; " + genetlinkAdvice}, nil
}
