//go:build linux

package soak_test

import (
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// process is one headgate command, through all its restarts.
type process struct {
	soak *soak
	name string
	args []string
	log  transcript

	cmd   *exec.Cmd
	ended chan struct{}
	// mayEnd says that its end is no surprise.
	mayEnd   atomic.Bool
	diskFull bool
}

func (s *soak) newProcess(name string, args ...string) *process {
	p := &process{soak: s, name: name, args: args}
	s.processes = append(s.processes, p)
	p.start()
	s.Cleanup(p.kill)
	return p
}

func (p *process) start() {
	p.mayEnd.Store(false)
	p.launch()
}

func (p *process) launch() {
	cmd, ended := exec.Command(p.soak.binary, p.args...), make(chan struct{})
	if p.diskFull {
		cmd = exec.Command("sh", append([]string{"-c", `ulimit -S -f 0 && exec "$0" "$@"`}, cmd.Args...)...)
	}
	// Frequent collections keep the heap's goal close to what is live.
	cmd.Env, cmd.Stderr, cmd.SysProcAttr = append(cmd.Environ(), "GOGC=25"), &p.log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p.log.mark()
	p.soak.must(within(p.soak.in, cmd.Start))
	p.cmd, p.ended = cmd, ended
	go func() {
		defer close(ended)
		err := cmd.Wait()
		if said := p.log.sinceMark(); !p.mayEnd.Load() || strings.Contains(said, "\ngoroutine ") {
			p.soak.Errorf("%s has crashed (%v):\n%s", p.name, err, said[max(0, len(said)-3000):])
		}
	}()
}

func (p *process) kill() {
	p.mayEnd.Store(true)
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}

// wantRefusal starts the process, which must give up and say why.
func (p *process) wantRefusal(words string) {
	p.mayEnd.Store(true)
	p.launch()
	p.wantEnd(words)
}

func (p *process) wantEnd(words string) {
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.soak.Fatalf("%s goes on, and should have given up over %q", p.name, words)
	}
	said := strings.TrimSpace(p.log.sinceMark())
	if last := said[strings.LastIndex(said, "\n")+1:]; p.cmd.ProcessState.ExitCode() != 1 || !strings.Contains(last, words) {
		p.soak.Fatalf("%s ended with %v and %q; want exit status 1 and %q", p.name, p.cmd.ProcessState, last, words)
	}
}

// setDiskFull has every write to a file fail, or work again. A limit on the size of files needs no root.
func (p *process) setDiskFull(full bool) {
	var limit unix.Rlimit
	p.soak.must(unix.Getrlimit(unix.RLIMIT_FSIZE, &limit))
	if p.diskFull = full; full {
		limit.Cur = 0
	}
	p.soak.must(unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil))
}

// transcript is the end of a log, which can be read while it is written.
type transcript struct {
	mu     sync.Mutex
	text   []byte
	marked int
}

func (t *transcript) Write(p []byte) (int, error) {
	const kept = 1 << 20
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.text = append(t.text, p...); len(t.text) > 2*kept {
		t.text, t.marked = t.text[kept:], max(0, t.marked-kept)
	}
	return len(p), nil
}

func (t *transcript) mark() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.marked = len(t.text)
}

func (t *transcript) sinceMark() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.text[t.marked:])
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.text)
}
