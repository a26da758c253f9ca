package lacp

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// pair is two bundles, port to port.
type pair struct {
	ends [2]*Bundle
	now  time.Time
	cut  map[fib.Port]bool
}

func newBundle(system byte, c Config) *Bundle {
	b := new(Bundle)
	c.System, c.Key, c.Ports = fib.MAC{2, 0, 0, 0, 0, system}, 1, []fib.Port{1, 2}
	b.Configure(c)
	b.SetPort(1, true, false)
	b.SetPort(2, true, false)
	return b
}

func newPair(a, b Config) *pair {
	return &pair{[2]*Bundle{newBundle(1, a), newBundle(2, b)}, time.Unix(1e9, 0), map[fib.Port]bool{}}
}

// after returns the ports that each end then uses. An end that is nil is away.
func (p *pair) after(d time.Duration) string {
	for end := p.now.Add(d); p.now.Before(end); p.now = p.now.Add(100 * time.Millisecond) {
		for i, b := range p.ends {
			for _, f := range cmp.Or(b, new(Bundle)).Tick(p.now) {
				if other := p.ends[1-i]; other != nil && !p.cut[f.Port] {
					other.Receive(p.now, f.Port, f.Data)
				}
			}
		}
	}
	var used [2][]fib.Port
	for i, b := range p.ends {
		for _, m := range cmp.Or(b, new(Bundle)).Ports() {
			if m.Problem == "" {
				used[i] = append(used[i], m.Port)
			}
		}
	}
	return fmt.Sprint(used)
}

func TestNegotiation(t *testing.T) {
	const both, one, none = "[[1 2] [1 2]]", "[[1] [1]]", "[[] []]"
	for name, c := range map[string]struct {
		a, b Config
		// silent is what is used so long after port 2 has fallen silent.
		up     string
		wait   time.Duration
		silent string
	}{
		"fast":                  {Config{Fast: true}, Config{Fast: true, Passive: true}, both, 3100 * time.Millisecond, one},
		"slow, within its time": {Config{}, Config{}, both, time.Minute, both},
		"slow, after it":        {Config{}, Config{}, both, 91 * time.Second, one},
		"both passive":          {Config{Passive: true}, Config{Passive: true}, none, 0, none},
		"a minimum at one end":  {Config{Fast: true, MinLinks: 2}, Config{Fast: true}, both, 7 * time.Second, none},
	} {
		p := newPair(c.a, c.b)
		if got := p.after(2 * time.Second); got != c.up || p.after(5*time.Minute) != c.up {
			t.Errorf("%s: %s are used, want %s", name, got, c.up)
		}
		p.cut[2] = true
		if got := p.after(c.wait); got != c.silent {
			t.Errorf("%s: in the silence %s are used, want %s", name, got, c.silent)
		}
		clear(p.cut)
		if got := p.after(35 * time.Second); got != c.up {
			t.Errorf("%s: after it %s are used, want %s", name, got, c.up)
		}
	}
}

func TestARestartGoesUnnoticed(t *testing.T) {
	p := newPair(Config{}, Config{})
	p.after(100 * time.Second)
	saved := p.ends[0].Ports()
	p.ends[0] = nil
	p.after(40 * time.Second)
	p.ends[0] = newBundle(1, Config{})
	for _, m := range saved {
		p.ends[0].Restore(m.Port, m.Partner, m.Expires)
	}
	for range 2000 {
		if got := p.after(100 * time.Millisecond); got != "[[1 2] [1 2]]" {
			t.Fatalf("%s are used", got)
		}
	}
}

func TestAMemberThatIsMiscabledStaysOut(t *testing.T) {
	p := newPair(Config{}, Config{})
	p.cut[2] = true
	p.after(2 * time.Second)
	for system, want := range map[byte]string{3: "another system", 1: "cabled back"} {
		p.ends[0].Receive(p.now, 2, newBundle(system, Config{}).Tick(p.now)[1].Data)
		if got := p.ends[0].Ports(); got[0].Problem != "" || !strings.Contains(got[1].Problem, want) {
			t.Errorf("got %+v, want %s", got, want)
		}
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(newBundle(2, Config{}).Tick(time.Now())[0].Data)
	f.Fuzz(func(t *testing.T, frame []byte) {
		b, sent := newBundle(1, Config{}), 0
		for range 10 {
			b.Receive(time.Unix(1e9, 0), 1, frame)
			sent += len(b.Tick(time.Unix(1e9, 0)))
		}
		if sent > 2*burst {
			t.Errorf("%d frames were sent at once", sent)
		}
	})
}
