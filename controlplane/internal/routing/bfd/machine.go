package bfd

import (
	"math/rand/v2"
	"time"
)

const (
	// slowInterval is the least Desired Min TX Interval of a session that is not Up (RFC 5880 section 6.8.3).
	slowInterval = time.Second
	// A session that is taken away says so this often, and this far apart.
	farewells        = 3
	farewellInterval = 10 * time.Millisecond
)

// Timers is how fast a session is asked to run. The neighbour may ask for slower.
type Timers struct {
	// Interval is both the Desired Min TX Interval and the Required Min RX Interval.
	Interval   time.Duration
	Multiplier uint8
}

// Failure is a session's step from Up to Down, other than for an AdminDown (RFC 5882 section 3.2).
type Failure struct {
	// UpSince and LastHeard are the first and the last packet of its time Up.
	UpSince, LastHeard time.Time
	// Independent is the neighbour's C bit: its BFD does not share the fate of its control plane.
	Independent bool

	diagnostic diagnostic
}

// Cause is the diagnostic, in the words of RFC 5880.
func (f Failure) Cause() string { return f.diagnostic.String() }

// machine is one session of RFC 5880, in Asynchronous mode and the Active role.
// Packets and the time go in, and packets come out.
type machine struct {
	state         State
	diagnostic    diagnostic
	discriminator uint32
	wanted        Timers
	// desiredMinTx and requiredMinRx are what packets say. While polling, the
	// neighbour may still go by the older ones, so txInForce and rxInForce lag.
	desiredMinTx, requiredMinRx time.Duration
	txInForce, rxInForce        time.Duration
	polling                     bool

	// remote is the neighbour's latest packet.
	remote       packet
	since, heard time.Time
	// expires is zero where nothing is expected.
	expires time.Time
	// reprieves counts the times that it was put off in this silence.
	reprieves uint8

	sent time.Time
	// jitter is the per cent of the interval that follows sent.
	jitter int64
	random rand.PCG
	// What is to be sent at once.
	owesNews, owesFinal, owesGreeting bool
	farewellsLeft                     int

	failures uint64
	failure  Failure
}

// newMachine is Down. After a restart it first says AdminDown, so that a neighbour
// which is still Up with the last run does not take the new session for a failure.
func newMachine(now time.Time, discriminator uint32, t Timers, restarted bool) machine {
	m := machine{discriminator: discriminator, wanted: t, owesGreeting: restarted, remote: packet{state: Down, requiredMinRx: time.Microsecond}}
	m.random.Seed(uint64(discriminator), 0)
	m.enter(now, Down, noDiagnostic)
	return m
}

func (m *machine) enter(now time.Time, state State, why diagnostic) {
	m.state, m.diagnostic, m.since, m.owesNews, m.polling = state, why, now, true, false
	m.announce()
}

func (m *machine) configure(t Timers) {
	m.owesNews = m.owesNews || t.Multiplier != m.wanted.Multiplier
	m.wanted = t
	m.announce()
}

// announce moves toward the wanted intervals, one Poll Sequence at a time (sections 6.5 and 6.8.3).
func (m *machine) announce() {
	interval := m.wanted.Interval
	switch {
	case m.state != Up:
		m.desiredMinTx, m.requiredMinRx = max(interval, slowInterval), interval
		m.txInForce, m.rxInForce = m.desiredMinTx, m.requiredMinRx
	case !m.polling && (m.desiredMinTx != interval || m.requiredMinRx != interval):
		m.desiredMinTx, m.requiredMinRx, m.polling = interval, interval, true
		m.txInForce, m.rxInForce = min(m.txInForce, interval), max(m.rxInForce, interval)
	}
}

// receive follows section 6.8.6.
func (m *machine) receive(now time.Time, p packet) error {
	if p.yourDiscriminator != 0 && p.yourDiscriminator != m.discriminator {
		return errYours
	}
	if m.state == AdminDown {
		return nil
	}
	switch {
	case p.state == AdminDown && m.state != Down:
		m.enter(now, Down, neighborSignaledDown)
	case p.state == Down && m.state == Down:
		m.enter(now, Init, m.diagnostic)
	case p.state == Down && m.state == Up:
		m.fail(now, neighborSignaledDown)
	case p.state == Init && m.state != Up, p.state == Up && m.state == Init:
		m.enter(now, Up, noDiagnostic)
	case p.flags&final != 0 && m.polling:
		m.txInForce, m.rxInForce, m.polling = m.desiredMinTx, m.requiredMinRx, false
		m.announce()
	}
	m.remote, m.heard, m.reprieves = p, now, 0
	m.owesFinal = m.owesFinal || p.flags&poll != 0
	m.expires = now.Add(m.detectionTime())
	return nil
}

func (m *machine) fail(now time.Time, why diagnostic) {
	m.failures++
	m.failure = Failure{UpSince: m.since, LastHeard: m.heard, Independent: m.remote.flags&controlPlaneIndependent != 0, diagnostic: why}
	m.enter(now, Down, why)
}

func (m *machine) receiveInterval() time.Duration  { return max(m.rxInForce, m.remote.desiredMinTx) }
func (m *machine) transmitInterval() time.Duration { return max(m.txInForce, m.remote.requiredMinRx) }

// detectionTime follows section 6.8.4.
func (m *machine) detectionTime() time.Duration {
	return time.Duration(m.remote.detectMult) * m.receiveInterval()
}

// stalled says that this process did not run for so long. A packet may then be on its way
// through it still, or its sender may have stood still too: the neighbour gets one more interval.
func (m *machine) stalled(now time.Time, lasted time.Duration) {
	interval := m.receiveInterval()
	until := now.Add(interval)
	if !m.expires.IsZero() && lasted >= interval && m.expires.Before(until) && m.reprieves < m.remote.detectMult {
		m.expires = until
		m.reprieves++
	}
}

func (m *machine) overdue(now time.Time) bool { return !m.expires.IsZero() && !now.Before(m.expires) }

// expire ends a silence that has lasted for the Detection Time.
func (m *machine) expire(now time.Time) {
	if !m.overdue(now) {
		return
	}
	switch m.state {
	case Up:
		m.fail(now, detectionTimeExpired)
	case Init:
		m.enter(now, Down, detectionTimeExpired)
	case Down, AdminDown:
	}
	m.expires, m.remote.myDiscriminator, m.remote.state = time.Time{}, 0, Down // section 6.8.1
}

// shutDown follows section 6.8.16.
func (m *machine) shutDown(now time.Time) {
	if m.state != AdminDown {
		m.enter(now, AdminDown, administrativelyDown)
		m.farewellsLeft, m.expires = farewells, time.Time{}
	}
}

func (m *machine) finished() bool { return m.state == AdminDown && m.farewellsLeft == 0 }

// nextPeriodic is zero where the neighbour wants no periodic packets (section 6.8.7).
func (m *machine) nextPeriodic() time.Time {
	demanded := m.remote.flags&demand != 0 && m.state == Up && m.remote.state == Up && !m.polling
	switch {
	case m.farewellsLeft > 0:
		return m.sent.Add(farewellInterval)
	case m.finished() || m.remote.requiredMinRx == 0 || demanded:
		return time.Time{}
	}
	return m.sent.Add(m.transmitInterval() * time.Duration(m.jitter) / 100)
}

// transmit returns the next packet that is due, if there is one.
func (m *machine) transmit(now time.Time) (packet, bool) {
	p := packet{
		diagnostic: m.diagnostic, state: m.state, detectMult: m.wanted.Multiplier,
		myDiscriminator: m.discriminator, yourDiscriminator: m.remote.myDiscriminator,
		desiredMinTx: m.desiredMinTx, requiredMinRx: m.requiredMinRx,
	}
	switch next := m.nextPeriodic(); {
	case m.owesGreeting:
		p.state, p.diagnostic, m.owesGreeting = AdminDown, administrativelyDown, false
	case m.owesFinal:
		p.flags, m.owesFinal = final, false
	case m.owesNews || !next.IsZero() && !now.Before(next):
		if m.polling {
			p.flags = poll
		}
		// From 75% to 90% suits every Detect Mult, and leaves room for a late timer.
		m.sent, m.jitter, m.owesNews = now, int64(75+m.random.Uint64()%16), false
		m.farewellsLeft = max(m.farewellsLeft-1, 0)
	default:
		return packet{}, false
	}
	return p, true
}

// deadline is when there is next something to do, once transmit has no more. It may be zero.
func (m *machine) deadline() time.Time { return earliest(m.nextPeriodic(), m.expires) }

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
