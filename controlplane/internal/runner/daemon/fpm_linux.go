package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

// ConnectFPM points zebra at a listener on its loopback, and waits until it has begun to send, which it puts off for seconds.
func (d *Daemon) ConnectFPM(ctx context.Context) error {
	if err := d.Configure("fpm address 127.0.0.1\n"); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for wait.For(ctx, 50*time.Millisecond) {
		var counters struct {
			Sent uint64 `json:"bytes-sent"`
		}
		answer, err := d.askAt(ctx, "zebra.vty", "show fpm counters json")
		if err == nil {
			err = json.Unmarshal([]byte(answer), &counters)
		}
		if err != nil || counters.Sent > 0 {
			return err
		}
	}
	return fmt.Errorf("waiting for zebra to connect over FPM: %w", ctx.Err())
}
