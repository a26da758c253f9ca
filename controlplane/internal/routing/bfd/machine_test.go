package bfd

import (
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
)

const ms = time.Millisecond

var (
	epoch = time.Unix(1e9, 0)
	fast  = Timers{50 * ms, 3}
)

// cable joins two machines on a virtual clock.
type cable struct {
	now  time.Time
	ends [2]machine
	// lose, if set, says which packets do not arrive.
	lose func(from int, p packet) bool
}

func newCable(a, b Timers) *cable {
	return &cable{now: epoch, ends: [2]machine{newMachine(epoch, 1, a, false), newMachine(epoch, 2, b, false)}}
}

func (c *cable) run(d time.Duration) {
	for end := c.now.Add(d); ; {
		for busy := true; busy; {
			busy = false
			for i := range c.ends {
				c.ends[i].expire(c.now)
				p, due := c.ends[i].transmit(c.now)
				if due && (c.lose == nil || !c.lose(i, p)) {
					_ = c.ends[1-i].receive(c.now, p) // one for an earlier session is lost
				}
				busy = busy || due
			}
		}
		if c.now.Equal(end) {
			return
		}
		c.now = earliest(end, earliest(c.ends[0].deadline(), c.ends[1].deadline()))
	}
}

func (c *cable) want(t interface{ Fatalf(string, ...any) }, state State, failures uint64) {
	if m := &c.ends[0]; m.state != state || m.failures != failures {
		t.Fatalf("after %s it is %s with %d failures, want %s with %d", c.now.Sub(epoch), m.state, m.failures, state, failures)
	}
}

func upCable(t *testing.T) *cable {
	c := newCable(fast, fast)
	c.run(time.Second)
	c.want(t, Up, 0)
	return c
}

func silence(from int, _ packet) bool { return from == 1 }

func TestEveryStepOfTheStateMachine(t *testing.T) {
	for own, next := range map[State][4]State{ // RFC 5880 section 6.2
		AdminDown: {AdminDown, AdminDown, AdminDown, AdminDown},
		Down:      {AdminDown: Down, Down: Init, Init: Up, Up: Down},
		Init:      {AdminDown: Down, Down: Init, Init: Up, Up: Up},
		Up:        {AdminDown: Down, Down: Down, Init: Up, Up: Up},
	} {
		for heard, want := range next {
			m, p := newMachine(epoch, 9, fast, false), sample
			m.state, p.state = own, State(heard)
			if err := m.receive(epoch, p); err != nil || m.state != want || (m.failures == 1) != (own == Up && p.state == Down) {
				t.Errorf("%s hears %s: it is %s with %d failures (%v), want %s", own, p.state, m.state, m.failures, err, want)
			}
		}
	}
	m := newMachine(epoch, 8, fast, false)
	if err := m.receive(epoch, sample); !errors.Is(err, errYours) {
		t.Errorf("another session's packet: %v", err)
	}
}

func TestSilenceIsFoundAfterExactlyTheDetectionTime(t *testing.T) {
	c := newCable(Timers{50 * ms, 2}, Timers{80 * ms, 5})
	c.run(time.Second)
	c.lose = silence
	c.run(c.ends[0].heard.Add(400*ms - 1).Sub(c.now))
	c.want(t, Up, 0)
	c.run(1)
	c.want(t, Down, 1)
	if got := c.ends[1].remote; got.diagnostic != detectionTimeExpired || got.yourDiscriminator != 0 || got.desiredMinTx < time.Second {
		t.Errorf("the neighbour is told %+v", got)
	}
	c.lose = nil
	c.run(2 * time.Second)
	c.want(t, Up, 1)
}

func TestPacketsAreJitteredAndNoFasterThanTheNeighborAllows(t *testing.T) {
	c := newCable(fast, Timers{200 * ms, 3})
	c.run(time.Second)
	last, gaps := c.ends[0].sent, map[time.Duration]bool{}
	c.lose = func(from int, _ packet) bool {
		if from == 0 {
			gaps[c.now.Sub(last)], last = true, c.now
		}
		return false
	}
	c.run(time.Minute)
	for gap := range gaps {
		if gap < 150*ms || gap > 180*ms {
			t.Errorf("a gap of %s", gap)
		}
	}
	if len(gaps) < 10 {
		t.Errorf("the gaps are only %v", gaps)
	}
}

func TestASlowerPaceWaitsForTheFinal(t *testing.T) {
	c := upCable(t)
	c.lose = func(_ int, p packet) bool { return p.flags&final != 0 }
	c.ends[0].configure(Timers{time.Second, 3})
	c.run(10 * time.Second)
	if got := c.ends[0].transmitInterval(); got != 50*ms {
		t.Errorf("with no Final the interval is %s", got)
	}
	c.lose = nil
	c.run(10 * time.Second)
	c.want(t, Up, 0)
	if m := &c.ends[0]; m.transmitInterval() != time.Second || m.polling {
		t.Errorf("after the Final the interval is %s, and polling %t", m.transmitInterval(), m.polling)
	}
}

func TestNoChangeOfTimersFailsASession(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		timers := func() Timers {
			return Timers{time.Duration(rapid.IntRange(10, 3000).Draw(t, "interval")) * ms, rapid.Uint8Range(1, 5).Draw(t, "multiplier")}
		}
		c := newCable(timers(), timers())
		c.lose = func(_ int, p packet) bool {
			if p.flags&poll != 0 && p.flags&final != 0 {
				t.Fatalf("%+v has both Poll and Final", p)
			}
			return false
		}
		for range 20 {
			c.run(time.Duration(rapid.IntRange(0, 4000).Draw(t, "pause")) * ms)
			c.ends[rapid.IntRange(0, 1).Draw(t, "end")].configure(timers())
		}
		c.run(time.Minute)
		c.want(t, Up, 0)
		a, b := c.ends[0].wanted, c.ends[1].wanted
		if got := c.ends[0].detectionTime(); got != time.Duration(b.Multiplier)*max(a.Interval, b.Interval) {
			t.Fatalf("%v and %v agree on %s", a, b, got)
		}
	})
}

func TestAStopOrAQuickRestartIsNoFailure(t *testing.T) {
	c := upCable(t)
	c.ends[1].shutDown(c.now)
	c.run(time.Minute)
	c.want(t, Down, 0)
	if !c.ends[1].finished() {
		t.Error("the farewell never ends")
	}
	for restarted, failures := range map[bool]uint64{true: 0, false: 1} {
		c = upCable(t)
		c.ends[1] = newMachine(c.now, 3, fast, restarted)
		c.run(2 * time.Second)
		c.want(t, Up, failures)
	}
}

func TestOurOwnStallsPutOffTheVerdictButNotForEver(t *testing.T) {
	c := upCable(t)
	m := &c.ends[0]
	for range fast.Multiplier {
		c.now = c.now.Add(time.Second)
		m.stalled(c.now, time.Second)
		m.expire(c.now.Add(49 * ms))
		c.want(t, Up, 0)
	}
	c.now = c.now.Add(time.Second)
	m.stalled(c.now, time.Second)
	m.expire(c.now)
	c.want(t, Down, 1)

	c = upCable(t)
	c.now = c.ends[0].expires
	c.ends[0].stalled(c.now, 49*ms)
	c.ends[0].expire(c.now)
	c.want(t, Down, 1)
}

func TestANeighborCanAskForNoPeriodicPackets(t *testing.T) {
	for name, ask := range map[string]func(*packet){
		"Demand mode":          func(p *packet) { p.flags = demand },
		"Required Min RX of 0": func(p *packet) { p.requiredMinRx = 0 },
	} {
		c := upCable(t)
		m, p := &c.ends[0], c.ends[0].remote
		ask(&p)
		if err := m.receive(c.now, p); err != nil {
			t.Fatal(err)
		}
		if sent, due := m.transmit(c.now.Add(100 * ms)); due {
			t.Errorf("under %s it sends %+v", name, sent)
		}
	}
}
