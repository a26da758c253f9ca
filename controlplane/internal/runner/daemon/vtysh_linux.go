package daemon

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// StartMore adds a daemon, such as staticd, to a running FRR.
func (d *Daemon) StartMore(ctx context.Context, name string) error {
	return d.start(ctx, name+".vty", name, frrFlags(name, os.DevNull)...)
}

// Configure gives FRR a text through vtysh, which hands each line to the daemon that it is for. Any complaint is an error.
func (d *Daemon) Configure(text string) error {
	path, err := Find("vtysh")
	if err = errors.Join(err, os.WriteFile(filepath.Join(d.dir, "more"), []byte(text), 0o600), os.WriteFile(filepath.Join(d.dir, "vtysh.conf"), nil, 0o600)); err != nil {
		return err
	}
	var output strings.Builder
	p, err := d.in.Start(namespace.Program{Args: []string{path, "--vty_socket", ".", "--config_dir", ".", "-f", "more"}, Dir: d.dir, Output: &output})
	if err != nil {
		return err
	}
	<-p.Ended()
	if strings.Contains(output.String(), "%") || strings.Contains(output.String(), "Exiting") {
		return p.Err()
	}
	return nil
}
