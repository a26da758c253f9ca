//go:build !linux

package hostif

import (
	"context"
	"errors"
	"log/slog"
)

func openKernel(*slog.Logger, bool) (kernel, error) {
	return nil, errors.New("host interfaces need Linux")
}

// WatchNetlink needs Linux.
func WatchNetlink(context.Context, []string, func(name string, up bool)) error {
	return errors.New("following an interface by netlink needs Linux")
}
