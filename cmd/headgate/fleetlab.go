package main

import (
	"context"
	"errors"
	"os"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/lab"
)

// runViaController runs a scenario through a controller that lasts just as long.
func runViaController(ctx context.Context, s *lab.Scenario, o lab.Options) (lab.Result, error) {
	dir, err := os.MkdirTemp("", "headgate-controller-")
	if err != nil {
		return lab.Result{}, err
	}
	defer os.RemoveAll(dir)
	c, err := fleet.New(ctx, fleet.Config{Name: "lab", API: "127.0.0.1:0", DataDir: dir, Logger: o.Logger})
	if err != nil {
		return lab.Result{}, err
	}
	running, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() { stopped <- c.Run(running) }()
	o.Controller = c.Addresses().API
	result, err := s.Run(ctx, o)
	stop()
	return result, errors.Join(err, <-stopped)
}
