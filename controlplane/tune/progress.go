package tune

import (
	"fmt"
	"io"
	"sync"
	"time"
)

// progress tells the user of each result, and what is being worked on when a second has passed with none.
// A nil one says nothing.
type progress struct {
	mu    sync.Mutex
	out   io.Writer // nil once stopped
	doing string
	began time.Time
	timer *time.Timer
}

const silence = time.Second

func startProgress(out io.Writer) *progress {
	if out == nil {
		return nil
	}
	p := &progress{out: out, doing: "reading the input", began: time.Now()}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer = time.AfterFunc(silence/2, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.print(fmt.Sprintf("%s, at %.0f s", p.doing, time.Since(p.began).Seconds()))
	})
	return p
}

func (p *progress) print(line string) {
	if p.out != nil {
		fmt.Fprintln(p.out, line)
		p.timer.Reset(silence)
	}
}

func (p *progress) locked(do func()) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		do()
	}
}

func (p *progress) say(line string)   { p.locked(func() { p.print(line) }) }
func (p *progress) working(on string) { p.locked(func() { p.doing = on }) }

func (p *progress) stop() {
	p.locked(func() {
		p.out = nil
		p.timer.Stop()
	})
}
