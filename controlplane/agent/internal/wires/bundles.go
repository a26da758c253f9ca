package wires

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/lacp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

const (
	bundlesFile    = "lacp.json"
	bundlesVersion = 1
	// savePause spaces the writes, however often a partner speaks.
	savePause = time.Second
)

type aggregation struct {
	bundles map[fib.Port]*lacp.Bundle
	// problems has, for each member, why it was last said to carry nothing.
	problems map[fib.Port]string
}

type storedBundles struct {
	Version int            `json:"version"`
	Members []storedMember `json:"members"`
}

type storedMember struct {
	Bundle  fib.Port  `json:"bundle"`
	System  fib.MAC   `json:"system"`
	Port    fib.Port  `json:"port"`
	Partner lacp.End  `json:"partner"`
	Expires time.Time `json:"expires"`
}

func (w *Wires) configureBundles() {
	old := w.bundles
	w.bundles = map[fib.Port]*lacp.Bundle{}
	for _, l := range w.settings.LAGs {
		if l.LACP == agentconf.LACPOff {
			continue
		}
		b := cmp.Or(old[l.ID()], new(lacp.Bundle))
		b.Configure(lacp.Config{
			System: w.settings.Ports.Find(l.ID()).MAC, Key: uint16(l.ID()), Ports: l.Members,
			Passive: l.LACP == agentconf.LACPPassive, Fast: l.Fast(), MinLinks: int(l.MinLinks),
		})
		w.bundles[l.ID()] = b
	}
	w.setCarriers()
}

// setCarriers has the members of a bundle that is shut down go on speaking, so that the other end stops using them.
func (w *Wires) setCarriers() {
	for id, b := range w.bundles {
		bundle := w.settings.Ports.Find(id)
		for _, port := range bundle.Over {
			member := w.settings.Ports.Find(port)
			b.SetPort(port, w.links.Up(port) || member.Shutdown, bundle.Shutdown || member.Shutdown || !w.settings.Enabled(member))
		}
	}
}

func (w *Wires) restoreBundles(now time.Time) {
	var stored storedBundles
	if err := statedir.Read(w.dir, bundlesFile, bundlesVersion, &stored); err != nil {
		w.log.Warn("the last run's bundles are lost, and will be agreed afresh", "error", fmt.Errorf("%s: %w", w.dir.File(bundlesFile), err))
		return
	}
	for _, m := range stored.Members {
		if b := w.bundles[m.Bundle]; b != nil && m.System == w.settings.Ports.Find(m.Bundle).MAC && m.Expires.After(now) {
			b.Restore(m.Port, m.Partner, now.Add(min(m.Expires.Sub(now), lacp.LongestTimeout)))
		}
	}
	w.tellManager()
}

func (w *Wires) takeLACP(now time.Time, p fib.Packet) {
	b := w.bundles[w.links.InterfaceOf(p.Port)]
	if b == nil {
		return
	}
	if answer := b.Receive(now, p.Port, p.Frame); answer != nil {
		w.send(p.Port, answer)
	}
	w.tickBundles(now)
	w.unsaved.Raise()
}

func (w *Wires) tickBundles(now time.Time) {
	for _, b := range w.bundles {
		for _, f := range b.Tick(now) {
			w.send(f.Port, f.Data)
		}
	}
	w.tellManager()
}

func (w *Wires) tellManager() {
	if w.problems == nil {
		w.problems = map[fib.Port]string{}
	}
	for id, b := range w.bundles {
		for _, m := range b.Ports() {
			was, known := w.problems[m.Port]
			if known && was == m.Problem {
				continue
			}
			w.problems[m.Port] = m.Problem
			w.manager.SetAggregated(m.Port, m.Problem == "")
			w.unsaved.Raise()
			if m.Problem == "" {
				w.log.Info("a member has joined its bundle", "lag", w.label(id), "port", w.label(m.Port), "partner", m.Partner.System.String())
			} else if known && was == "" {
				w.log.Warn("a member has left its bundle", "lag", w.label(id), "port", w.label(m.Port), "cause", m.Problem)
			}
		}
	}
}

// saveBundles runs by itself, so that no frame waits for a disk. It saves once more at the end.
func (w *Wires) saveBundles(ctx context.Context) {
	failing, used := false, false
	for more := true; more; {
		more = wait.Until(ctx, w.unsaved, wait.Forever)
		stored := w.stored()
		used = used || stored.Members != nil
		if !used {
			continue
		}
		err := statedir.Write(w.dir, bundlesFile, stored)
		if err != nil && !failing {
			w.log.Warn("cannot keep the bundles' state; a restart will agree them afresh", "error", err)
		}
		failing = err != nil
		wait.For(ctx, savePause)
	}
}

func (w *Wires) stored() storedBundles {
	w.mu.Lock()
	defer w.mu.Unlock()
	stored := storedBundles{Version: bundlesVersion}
	for id, b := range w.bundles {
		for _, m := range b.Ports() {
			if m.Problem == "" {
				stored.Members = append(stored.Members, storedMember{id, w.settings.Ports.Find(id).MAC, m.Port, m.Partner, m.Expires})
			}
		}
	}
	return stored
}

func (w *Wires) lags() (list []agentapi.LAG) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, l := range w.settings.LAGs {
		lag := agentapi.LAG{Name: l.Name, ID: l.ID(), Up: w.links.Up(l.ID()), LACP: string(l.LACP), MinLinks: int(l.MinLinks)}
		for i, port := range l.Members {
			m := agentapi.LAGMember{Port: port, Name: w.label(port), Active: slices.Contains(w.links.Active(lag.ID), port)}
			if b := w.bundles[lag.ID]; b != nil {
				status := b.Ports()[i]
				m.Problem = status.Problem
				if !status.Expires.IsZero() {
					m.Partner = &status.Partner
				}
			}
			if !m.Active && !w.links.Usable(port) {
				m.Problem = cmp.Or(m.Problem, "it is down or disabled")
			} else if !m.Active {
				m.Problem = cmp.Or(m.Problem, "the bundle is shut down, or has fewer members than min-links")
			}
			lag.Members = append(lag.Members, m)
		}
		list = append(list, lag)
	}
	return list
}
