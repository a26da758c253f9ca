package namespace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// lastWords is how much of a program's output is kept, to say why it ended.
const lastWords = 2000

// Program is something to run in a namespace.
type Program struct {
	Args []string
	Dir  string
	// Output, unless nil, gets what it prints.
	Output io.Writer
	// Scratch has folders of the system in which it finds an empty one of its own.
	Scratch []string
	// Sysfs has /sys show it the namespace's interfaces, and not the machine's.
	Sysfs bool
	// DropsRoot says that it changes its user, after which the kernel would let
	// it outlive us. It then runs under a shell, in a process namespace.
	DropsRoot bool
}

// Process is a running program.
type Process struct {
	name  string
	cmd   *exec.Cmd
	ended chan struct{}

	mu     sync.Mutex
	output []byte
}

// Start runs a program that dies with this process. It is in a process group of
// its own, so Ctrl-C reaches only us.
func (n *Namespace) Start(program Program) (*Process, error) {
	args, attributes := program.Args, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if program.DropsRoot {
		args, attributes.Cloneflags = append([]string{"/bin/sh", "-c", `"$@" & wait $!`, "sh"}, args...), syscall.CLONE_NEWPID
	}
	p := &Process{name: filepath.Base(program.Args[0]), cmd: exec.Command(args[0], args[1:]...), ended: make(chan struct{})}
	output := io.Writer(p)
	if program.Output != nil {
		output = io.MultiWriter(p, program.Output)
	}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = program.Dir, output, output, attributes
	started := make(chan error)
	// The death signal follows the thread, so that stays for as long as the program.
	go onSpareThread(func() {
		defer close(p.ended)
		err := n.enter()
		if err == nil && (len(program.Scratch) > 0 || program.Sysfs) {
			err = program.mount()
		}
		if err == nil {
			err = p.cmd.Start()
		}
		started <- err
		if err == nil {
			_ = p.cmd.Wait() // Err has the outcome
		}
	})
	if err := <-started; err != nil {
		return nil, fmt.Errorf("starting %s: %w", p.name, err)
	}
	return p, nil
}

// onSpareThread runs f on a thread that ends with it. That is never the main
// one, which the runtime cannot end, and whose namespaces /proc/self shows.
func onSpareThread(f func()) {
	runtime.LockOSThread()
	if unix.Gettid() != unix.Getpid() {
		f()
		return
	}
	defer runtime.UnlockOSThread()
	moved := make(chan struct{})
	go onSpareThread(func() { close(moved); f() })
	<-moved
}

// mount gives the thread a view of the file system that no other process shares.
func (p Program) mount() error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return err
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	if p.Sysfs {
		_ = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY, "") // a container may forbid it, and the program can do without
	}
	for _, folder := range p.Scratch {
		if err := unix.Mount("tmpfs", folder, "tmpfs", 0, "mode=1777"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("covering %s: %w", folder, err)
		}
	}
	return nil
}

// Write keeps the end of the program's output.
func (p *Process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output = append(p.output, text...)
	if extra := len(p.output) - lastWords; extra > 0 {
		p.output = p.output[extra+bytes.IndexByte(p.output[extra:], '\n')+1:]
	}
	return len(text), nil
}

// Ended is closed once the program has.
func (p *Process) Ended() <-chan struct{} { return p.ended }

// Err is nil while the program runs, and then says how it ended and what it last printed.
func (p *Process) Err() error {
	select {
	case <-p.ended:
	default:
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return fmt.Errorf("%s ended (%s), and its output ends:\n%s", p.name, p.cmd.ProcessState, strings.TrimSpace(string(p.output)))
}

// Hangup sends SIGHUP.
func (p *Process) Hangup() error { return p.cmd.Process.Signal(syscall.SIGHUP) }

// Kill sends SIGKILL, and waits.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may be gone already
	<-p.ended
}

// Idle reports whether every thread of the program is asleep, or it has ended.
func (p *Process) Idle() bool {
	dir := fmt.Sprintf("/proc/%d/task", p.cmd.Process.Pid)
	threads, _ := os.ReadDir(dir)
	for _, thread := range threads {
		// The state follows the name, which is in brackets (proc_pid_stat(5)).
		stat, err := os.ReadFile(filepath.Join(dir, thread.Name(), "stat"))
		if err == nil && !bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" S")) {
			return false
		}
	}
	return true
}

// Pause stops the program, or lets it go on.
func (p *Process) Pause(paused bool) error {
	return p.cmd.Process.Signal(map[bool]syscall.Signal{true: syscall.SIGSTOP, false: syscall.SIGCONT}[paused])
}
