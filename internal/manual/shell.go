package manual

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience is how long a command may take, with its retries, on a loaded machine.
const patience = 2 * time.Minute

// Run saves the page's files and runs its commands, in a folder with a copy of
// examples/ and with the headgate on PATH. It runs either the blocks for bmv2
// or the others, and stops at the first command that goes otherwise than shown.
func (p Page) Run(t *testing.T, bmv2 bool) error {
	s := shell{t: t, dir: t.TempDir(), home: t.TempDir()}
	check(t, os.CopyFS(filepath.Join(s.dir, "examples"), os.DirFS(filepath.Join(Root(t), "examples"))))
	for _, b := range p.Blocks {
		if b.File != "" {
			path := filepath.Join(s.dir, b.File)
			check(t, os.MkdirAll(filepath.Dir(path), 0o700))
			check(t, os.WriteFile(path, []byte(b.Text), 0o600))
		}
		if b.NotRun || b.Bmv2 != bmv2 {
			continue
		}
		for _, c := range b.Commands {
			began := time.Now()
			if err := s.do(c); err != nil {
				return fmt.Errorf("%s:%d: %s: %w", p.Path, c.Number, c.Text, err)
			}
			t.Logf("ran in %.1f s: %s", time.Since(began).Seconds(), c.Text)
		}
	}
	if len(s.jobs) > 0 {
		return fmt.Errorf("%s leaves %q running", p.Path, s.jobs[0].text)
	}
	return nil
}

// shell keeps what a reader's shell would between commands: the folder and the jobs.
type shell struct {
	t         *testing.T
	dir, home string
	jobs      []*job
}

func (s *shell) do(c Command) error {
	words := strings.Fields(c.Text)
	switch {
	case words[0] == "cd":
		s.dir = filepath.Join(s.dir, words[1])
		return nil
	case words[0] == "sleep":
		return nil // the next command is tried until the servers are up
	case words[0] == "kill":
		return s.kill(words[1:])
	case words[len(words)-1] == "&":
		s.jobs = append(s.jobs, s.start(s.t.Context(), strings.TrimSuffix(c.Text, "&")))
		return nil
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		const badUsage = 2
		j := s.start(ctx, c.Text)
		<-j.done
		err := j.judge(c)
		if died := s.died(); died != nil {
			return died
		}
		// To try a rollout again would hide one that has ended wrongly.
		once := strings.Contains(c.Text, "fleet apply")
		if deadline, _ := ctx.Deadline(); err == nil || once || len(s.jobs) == 0 || j.cmd.ProcessState.ExitCode() == badUsage || time.Until(deadline) < patience/3 {
			return err
		}
		time.Sleep(pause)
	}
}

func (s *shell) died() error {
	for _, j := range s.jobs {
		select {
		case <-j.done:
			return fmt.Errorf("%q has ended:\n%s", j.text, j.output.String())
		default:
		}
	}
	return nil
}

// kill takes all the jobs, as %1 and so on.
func (s *shell) kill(names []string) error {
	if err := s.died(); err != nil {
		return err
	}
	if len(names) != len(s.jobs) {
		return fmt.Errorf("there are %d jobs", len(s.jobs))
	}
	for _, name := range names {
		n, _ := strconv.Atoi(strings.TrimPrefix(name, "%"))
		if n < 1 || n > len(s.jobs) {
			return errors.New("there is no job " + name)
		}
		check(s.t, s.jobs[n-1].cmd.Process.Signal(syscall.SIGTERM))
		<-s.jobs[n-1].done
	}
	s.jobs = nil
	return nil
}

type job struct {
	text   string
	cmd    *exec.Cmd
	output strings.Builder
	done   chan struct{}
}

func (s *shell) start(ctx context.Context, text string) *job {
	j := &job{text: text, cmd: exec.CommandContext(ctx, "sh", "-c", "exec "+strings.TrimPrefix(text, "sudo ")), done: make(chan struct{})}
	j.cmd.Dir, j.cmd.Stdout, j.cmd.Stderr = s.dir, &j.output, &j.output
	j.cmd.Env = append(os.Environ(), "HOME="+s.home, "XDG_STATE_HOME="+s.home)
	check(s.t, j.cmd.Start())
	go func() {
		_ = j.cmd.Wait() // judge reads the exit code
		close(j.done)
	}()
	s.t.Cleanup(func() { <-j.done })
	return j
}

func (j *job) judge(c Command) error {
	if code := j.cmd.ProcessState.ExitCode(); code != c.exit {
		return fmt.Errorf("the exit code is %d, want %d:\n%s", code, c.exit, j.output.String())
	}
	if line, missing := c.missingOutput(j.output.String()); missing {
		return fmt.Errorf("the output lacks %q:\n%s", line, j.output.String())
	}
	return nil
}
