// Package lacp is the Link Aggregation Control Protocol of IEEE 802.1AX-2014, whose sections the
// comments cite. Frames and the time go in, and frames come out: it has no socket, goroutine or clock.
package lacp

import (
	"cmp"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// The timers of section 6.4.4.
const (
	fastPeriod     = time.Second
	slowPeriod     = 30 * time.Second
	timeoutPeriods = 3
	// No more frames than this leave a port in a fast period.
	burst           = 3
	defaultPriority = 0x8000
)

// LongestTimeout is how long a partner at the slow rate may be silent.
const LongestTimeout = timeoutPeriods * slowPeriod

// Config is a bundle.
type Config struct {
	System        fib.MAC
	Key           uint16
	Ports         []fib.Port
	Passive, Fast bool
	MinLinks      int
}

// Bundle is one aggregator and its ports.
type Bundle struct {
	config  Config
	members []*member
	// chosen is the partner that the ports aggregate with.
	chosen Group
}

type member struct {
	port fib.Port
	// up is its carrier. One that stands by speaks, and does not join.
	up, standby bool
	// state has only the flags that are not from the configuration.
	state   State
	partner End
	// expires is zero once the partner is forgotten.
	expires time.Time
	problem string

	needed bool
	sent   [burst]time.Time // the latest last
}

// Frame is one to send.
type Frame struct {
	Port fib.Port
	Data []byte
}

// Configure keeps what is known of the ports that stay. New ones have no carrier.
func (b *Bundle) Configure(c Config) {
	var members []*member
	for _, port := range c.Ports {
		m := cmp.Or(b.member(port), &member{port: port, state: Defaulted})
		m.needed, members = true, append(members, m)
	}
	if c.System != b.config.System || c.Key != b.config.Key {
		for _, m := range members {
			m.partner.State &^= Synchronization // it is in step with who we were
		}
	}
	b.config, b.members = c, members
	b.selectPorts()
}

func (b *Bundle) member(port fib.Port) *member {
	if i := slices.IndexFunc(b.members, func(m *member) bool { return m.port == port }); i >= 0 {
		return b.members[i]
	}
	return nil
}

func (b *Bundle) actor(m *member) End {
	c := b.config
	state := (m.state|Aggregation).with(Activity, !c.Passive).with(ShortTimeout, c.Fast)
	return End{Group{defaultPriority, c.System, c.Key}, defaultPriority, uint16(m.port) + 1, state}
}

func period(s State) time.Duration {
	if s.has(ShortTimeout) {
		return fastPeriod
	}
	return slowPeriod
}

// SetPort takes a port's carrier, and whether it is to stay out of the bundle.
func (b *Bundle) SetPort(port fib.Port, up, standby bool) {
	m := b.member(port)
	if m == nil || m.up == up && m.standby == standby {
		return
	}
	if !up {
		m.forget()
	}
	m.up, m.standby, m.needed = up, standby, true
	b.selectPorts()
}

func (m *member) forget() {
	m.partner, m.expires, m.state = End{}, time.Time{}, m.state&^Expired|Defaulted
}

// Receive takes a slow protocol's frame, and may return an answer (section 6.4.12).
func (b *Bundle) Receive(now time.Time, port fib.Port, frame []byte) (answer []byte) {
	m := b.member(port)
	if m == nil || !m.up {
		return nil
	}
	partner, ofUs, ok := decode(frame)
	if !ok {
		return answerMarker(frame, b.config.System)
	}
	actor := b.actor(m)
	m.needed = m.needed || !ofUs.same(actor, Activity|ShortTimeout|Aggregation|Synchronization)
	knowsUs := ofUs.same(actor, Aggregation) || !partner.State.has(Aggregation)
	maintained := partner.State.has(Activity) || actor.State.has(Activity) && ofUs.State.has(Activity)
	partner.State = partner.State.with(Synchronization, partner.State.has(Synchronization) && knowsUs && maintained)
	m.partner, m.state, m.expires = partner, m.state&^(Defaulted|Expired), now.Add(timeoutPeriods*period(actor.State))
	b.selectPorts()
	return nil
}

// Tick runs the timers, and returns the frames that are due. Call it after each change, and several times a second.
func (b *Bundle) Tick(now time.Time) (frames []Frame) {
	for _, m := range b.members {
		switch {
		case m.expires.IsZero() || now.Before(m.expires):
		case m.state.has(Expired):
			m.forget()
		default:
			m.partner.State = m.partner.State&^Synchronization | ShortTimeout
			m.state, m.expires = m.state|Expired, now.Add(timeoutPeriods*fastPeriod)
		}
	}
	b.selectPorts()
	for _, m := range b.members {
		pause := period(m.partner.State)
		if m.state.has(Defaulted) {
			pause = fastPeriod
		}
		due := m.needed || now.Sub(m.sent[burst-1]) >= pause
		speaks := m.up && (!b.config.Passive || m.partner.State.has(Activity))
		if due && speaks && now.Sub(m.sent[0]) >= fastPeriod {
			m.needed, m.sent = false, [burst]time.Time{m.sent[1], m.sent[2], now}
			frames = append(frames, Frame{m.port, encode(b.actor(m), m.partner)})
		}
	}
	return frames
}

// Resend has every port speak again, as when what it last sent may be lost.
func (b *Bundle) Resend() {
	for _, m := range b.members {
		m.needed = true
	}
}

// obstacle says why a port can join no bundle, or is empty.
func (b *Bundle) obstacle(m *member) string {
	switch {
	case !m.up:
		return "its link is down"
	case m.standby:
		return "it is disabled"
	case m.state.has(Defaulted):
		return "no LACP is heard from the other end"
	case m.partner.System == b.config.System:
		return "it is cabled back to this switch"
	}
	return ""
}

// selectPorts is the selection logic and the coupled mux machine (sections 6.4.14 and 6.4.15).
// It stays with its partner for as long as any port has that.
func (b *Bundle) selectPorts() {
	counts := map[Group]int{}
	for _, m := range b.members {
		m.problem = b.obstacle(m)
		if m.problem == "" && counts[m.partner.Group] > 0 && !m.partner.State.has(Aggregation) {
			m.problem = "the other end does not aggregate it"
		} else if m.problem == "" {
			counts[m.partner.Group]++
		}
	}
	for _, m := range b.members {
		if counts[b.chosen] < max(b.config.MinLinks, 1) && counts[m.partner.Group] > counts[b.chosen] {
			b.chosen = m.partner.Group
		}
	}
	for _, m := range b.members {
		switch {
		case m.problem != "":
		case m.partner.Group != b.chosen:
			m.problem = "it leads to another system or bundle than the other members"
		case counts[b.chosen] < b.config.MinLinks:
			m.problem = "fewer members than min-links can join"
		}
		selected := m.problem == ""
		state := m.state.with(Synchronization, selected).with(Collecting|Distributing, selected && m.partner.State.has(Synchronization))
		m.state, m.needed = state, m.needed || state != m.state
		if selected && m.state.has(Expired) {
			m.problem = "the other end has fallen silent"
		} else if selected && !m.partner.State.has(Synchronization|Collecting) {
			m.problem = "the other end has not taken it into its bundle"
		}
	}
}

// Status is a port's.
type Status struct {
	Port    fib.Port
	Partner End
	Expires time.Time
	// Problem says why it carries no traffic, or is empty.
	Problem string
}

// Ports describes the members.
func (b *Bundle) Ports() (list []Status) {
	for _, m := range b.members {
		list = append(list, Status{m.port, m.partner, m.expires, m.problem})
	}
	return list
}

// Restore takes up a port where an earlier run left it, so that the partner sees no change.
func (b *Bundle) Restore(port fib.Port, partner End, expires time.Time) {
	if m := b.member(port); m != nil && m.up {
		m.partner, m.expires, m.state = partner, expires, m.state&^(Defaulted|Expired)
		b.selectPorts()
	}
}
