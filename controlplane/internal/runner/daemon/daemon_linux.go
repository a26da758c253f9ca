package daemon

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

const (
	patience = 30 * time.Second
	poll     = 10 * time.Millisecond
)

// folders are where packages put the daemons, off most users' PATH.
var folders = []string{"/usr/lib/frr", "/usr/libexec/frr", "/usr/sbin", "/usr/local/sbin"}

// Find returns the path of zebra, bgpd or bird.
func Find(program string) (string, error) {
	path, err := exec.LookPath(program)
	for i := 0; err != nil && i < len(folders); i++ {
		path, err = exec.LookPath(filepath.Join(folders[i], program))
	}
	if err != nil {
		return "", fmt.Errorf("%s is neither on PATH nor in %s", program, strings.Join(folders, ", "))
	}
	return path, nil
}

// Daemon is a router. It has a folder for its files and sockets.
type Daemon struct {
	in        *namespace.Namespace
	dir       string
	output    io.Writer
	isFRR     bool
	processes []*namespace.Process
}

// StartFRR runs zebra and bgpd, which has the configuration and modules such as bmp. They listen for nothing but BGP.
func StartFRR(ctx context.Context, in *namespace.Namespace, dir, config string, output io.Writer, modules ...string) (*Daemon, error) {
	d := &Daemon{in: in, dir: dir, output: output, isFRR: true}
	// FRR drops root. It reaches the folder as its working one, and only root can get there by its path.
	err := errors.Join(os.Mkdir(dir, 0o700), os.Chmod(dir, 0o777), d.write(config))
	if err == nil {
		args := frrFlags("zebra", os.DevNull)
		if i := slices.Index(modules, FPM); i >= 0 {
			args, modules = append(args, "-M", FPM), slices.Delete(slices.Clone(modules), i, i+1)
		}
		err = d.start(ctx, "zserv", "zebra", args...)
	}
	if err == nil {
		args := frrFlags("bgpd", here+"conf")
		for _, module := range modules {
			args = append(args, "-M", module)
		}
		err = d.start(ctx, "bgpd.vty", "bgpd", args...)
	}
	return d.orStop(err)
}

// FPM is the one module that is zebra's.
const FPM = "dplane_fpm_nl"

// here is a daemon's folder, as it sees it.
const here = "/proc/self/cwd/"

func frrFlags(name, file string) []string {
	return []string{"-f", file, "-i", here + name + ".pid", "-z", here + "zserv", "--vty_socket", here, "-P", "0", "--log", "stdout"}
}

// StartBFD adds bfdd to FRR, for the sessions that bgpd asks for.
func (d *Daemon) StartBFD(ctx context.Context) error {
	return d.start(ctx, "bfdd.vty", "bfdd", append(frrFlags("bfdd", os.DevNull), "--bfdctl", here+"bfdd.sock")...)
}

// StartBIRD runs BIRD 2.
func StartBIRD(ctx context.Context, in *namespace.Namespace, dir, config string, output io.Writer) (*Daemon, error) {
	d := &Daemon{in: in, dir: dir, output: output}
	err := errors.Join(os.Mkdir(dir, 0o700), d.write(config))
	if err == nil {
		err = d.start(ctx, "ctl", "bird", "-f", "-c", "conf", "-s", "ctl")
	}
	return d.orStop(err)
}

func (d *Daemon) orStop(err error) (*Daemon, error) {
	if err != nil {
		d.Stop()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) write(config string) error {
	path := filepath.Join(d.dir, "conf")
	return errors.Join(os.WriteFile(path, []byte(config), 0o600), os.Chmod(path, 0o644))
}

// start runs a program, and waits for its socket.
func (d *Daemon) start(ctx context.Context, socket, name string, args ...string) error {
	path, err := Find(name)
	if err != nil {
		return err
	}
	program := namespace.Program{Args: append([]string{path}, args...), Dir: d.dir, Output: d.output, DropsRoot: d.isFRR}
	if d.isFRR {
		program.Scratch = []string{"/var/tmp", "/var/run/frr"}
	}
	p, err := d.in.Start(program)
	if err != nil {
		return err
	}
	d.processes = append(d.processes, p)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if conn, err := d.dial(ctx, socket); err == nil {
			return conn.Close()
		}
		select {
		case <-p.Ended():
			return p.Err()
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", name, ctx.Err())
		case <-time.After(poll):
		}
	}
}

// dial goes through the folder's descriptor, since a socket's path may have only 107 bytes.
func (d *Daemon) dial(ctx context.Context, socket string) (net.Conn, error) {
	dir, err := os.Open(d.dir)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return new(net.Dialer).DialContext(ctx, "unix", fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socket))
}

// Processes returns the router's programs.
func (d *Daemon) Processes() []*namespace.Process { return d.processes }

// Stop kills the router.
func (d *Daemon) Stop() {
	for _, p := range d.processes {
		p.Kill()
	}
}

// Reload gives BIRD a new configuration.
func (d *Daemon) Reload(ctx context.Context, config string) error {
	if err := d.write(config); err != nil {
		return err
	}
	_, err := d.Ask(ctx, "configure")
	return err
}

// Ask gives commands to bgpd or BIRD, as vtysh or birdc would, and returns the last one's answer.
func (d *Daemon) Ask(ctx context.Context, commands ...string) (string, error) {
	if d.isFRR {
		return d.askAt(ctx, "bgpd.vty", commands...)
	}
	return d.askAt(ctx, "ctl", commands...)
}

func (d *Daemon) askAt(ctx context.Context, socket string, commands ...string) (answer string, err error) {
	ending, read := "\n", readBIRD
	if d.isFRR {
		ending, read, commands = "\x00", readFRR, append([]string{"enable"}, commands...)
	}
	conn, err := d.dial(ctx, socket)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience)) // on a closed connection the write fails too
	in := bufio.NewReader(conn)
	if !d.isFRR {
		if _, err := read(in); err != nil { // its greeting
			return "", err
		}
	}
	for _, command := range commands {
		if _, err = io.WriteString(conn, command+ending); err == nil {
			answer, err = read(in)
		}
		if err != nil {
			return "", fmt.Errorf("%q: %w", command, err)
		}
	}
	return answer, nil
}

// readFRR reads text that ends with three zero bytes and a status.
func readFRR(in *bufio.Reader) (string, error) {
	text, err := in.ReadString(0)
	var rest [3]byte
	if err == nil {
		_, err = io.ReadFull(in, rest[:])
	}
	text = strings.TrimSuffix(text, "\x00")
	if err == nil && rest[2] != 0 {
		err = fmt.Errorf("FRR refuses it: %s", strings.TrimSpace(text))
	}
	return text, err
}

// readBIRD reads lines with a code of four digits, or a space for the same
// again. The last has a space after its code, and one from 8000 is an error.
func readBIRD(in *bufio.Reader) (string, error) {
	const codeLen = 4
	var text strings.Builder
	for {
		line, err := in.ReadString('\n')
		switch {
		case err != nil:
			return "", err
		case line[0] == ' ' || len(line) <= codeLen:
			text.WriteString(line[1:])
		case line[codeLen] == '-':
			text.WriteString(line[codeLen+1:])
		case line[0] >= '8':
			return "", fmt.Errorf("BIRD refuses it: %s", strings.TrimSpace(line[codeLen:]))
		default:
			return text.String() + line[codeLen+1:], nil
		}
	}
}
