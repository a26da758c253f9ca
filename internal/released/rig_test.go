//go:build linux

package released

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
)

// These are variables of the environment, so that a test that starts itself again in a namespace has them too.
const (
	// binaryVariable names the headgate to run, in place of one built from this tree.
	binaryVariable = "HEADGATE_BINARY"
	// freezeVariable has that one, which must be a release, write the frozen files that are missing.
	freezeVariable = "HEADGATE_FREEZE"
)

const (
	frozen = "testdata/format1"
	// patience is how long anything may take on a loaded machine.
	patience = time.Minute
)

func TestMain(m *testing.M) {
	if os.Getenv(binaryVariable) == "" {
		dir, err := build()
		defer os.RemoveAll(dir)
		if err != nil {
			panic(err)
		}
	}
	m.Run()
}

func build() (dir string, err error) {
	if os.Getenv(freezeVariable) != "" {
		return "", errors.New("only a release may freeze files; name one in " + binaryVariable)
	}
	dir, err = os.MkdirTemp("", "headgate-released-")
	if err != nil {
		return "", err
	}
	binary := filepath.Join(dir, "headgate")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", binary, "../../cmd/headgate")
	cmd.Stderr = os.Stderr
	return dir, errors.Join(cmd.Run(), os.Setenv(binaryVariable, binary))
}

// noteSources opens the repository's folders, so that "go test" runs these tests again
// when a file in one changes. It cannot see that they build the command.
var noteSources = sync.OnceValue(func() error {
	return filepath.WalkDir("../..", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		return err
	})
})

// site is a user's folder: a copy of one frozen folder, with today's addresses in its files.
type site struct {
	*testing.T
	folder, dir string
	values      map[string]string
}

func newSite(t *testing.T, folder string, values map[string]string) *site {
	t.Helper()
	s := &site{T: t, folder: folder, dir: t.TempDir(), values: map[string]string{
		"BGP": testbed.LastingAddress(t), "API": testbed.LastingAddress(t), "HTTP": testbed.LastingAddress(t),
	}}
	s.check(noteSources())
	maps.Copy(s.values, values)
	var placeholders []string
	for name, value := range s.values {
		placeholders = append(placeholders, "${"+name+"}", value)
	}
	s.check(os.CopyFS(s.dir, os.DirFS(filepath.Join(frozen, folder))))
	files, err := fs.Glob(os.DirFS(s.dir), "*.yaml")
	s.check(err)
	for _, name := range files {
		s.write(name, strings.NewReplacer(placeholders...).Replace(s.read(name)))
	}
	return s
}

func (s *site) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) read(name string) string {
	s.Helper()
	text, err := os.ReadFile(filepath.Join(s.dir, name))
	s.check(err)
	return string(text)
}

func (s *site) write(name, text string) {
	s.Helper()
	s.check(os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

// toFreeze says that this run is to make a frozen file. One that exists is never made again.
func toFreeze(name ...string) bool {
	_, err := os.Stat(filepath.Join(frozen, filepath.Join(name...)))
	return os.Getenv(freezeVariable) != "" && err != nil
}

// keep freezes a file under the name that it has in the site.
func (s *site) keep(name string) {
	s.Helper()
	s.check(writeFrozen(filepath.Join(s.folder, name), []byte(s.read(name))))
}

func writeFrozen(name string, data []byte) error {
	path := filepath.Join(frozen, name)
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, data, 0o666))
}

func (s *site) command(line string) (*exec.Cmd, *bytes.Buffer) {
	cmd, log := exec.Command(os.Getenv(binaryVariable), strings.Fields(line)...), new(bytes.Buffer)
	cmd.Dir, cmd.Stderr, cmd.SysProcAttr = s.dir, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd, log
}

// run returns the output of a command that must succeed.
func (s *site) run(line string) string {
	s.Helper()
	return s.exits(0, line)
}

func (s *site) exits(code int, line string) string {
	s.Helper()
	cmd, log := s.command(line)
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != code {
		s.Fatalf("headgate %s: %v, want the exit code %d\n%s%s", line, err, code, log, out)
	}
	return string(out)
}

// start runs a server until stop is called or the test ends. Stop returns its log.
func (s *site) start(line string) (stop func() string) {
	s.Helper()
	cmd, log := s.command(line)
	s.check(cmd.Start())
	stop = sync.OnceValue(func() string {
		if err := errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait()); err != nil {
			s.Errorf("headgate %s: %v", line, err)
		}
		return log.String()
	})
	s.Cleanup(func() {
		if log := stop(); s.Failed() {
			s.Logf("headgate %s:\n%s", line, log)
		}
	})
	return stop
}

// await fails with the last error unless the condition comes true.
func (s *site) await(condition func() error) {
	s.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			s.Fatal("gave up waiting:", err)
		}
	}
}
