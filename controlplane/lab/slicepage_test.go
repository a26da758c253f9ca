//go:build interop

package lab

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/internal/chromium"
)

func TestThePageOfTheSlicesInChromium(t *testing.T) {
	chromium.Need(t)
	withBusySlices(t, "<img src=x>", func(ctx context.Context, f *fabric, operated *slicing.Fabric) {
		listener, err := net.Listen("tcp", anyPort)
		if err != nil {
			t.Fatal(err)
		}
		f.tasks.Go(func() error { return operated.ServePage(ctx, listener, slog.New(slog.DiscardHandler)) })
		blue, _ := operated.Slice("blue")
		if err := blue.SetEvicted(ctx, true); err != nil {
			t.Fatal(err)
		}
		page := chromium.Browse(t, "slices", "http://"+listener.Addr().String())
		for _, want := range []string{"&lt;img src=x&gt;", "50.0%", `class="bad">0 of 4`, "1 of 8", "to block-", "block-2: blue: evicted"} {
			if !strings.Contains(page, want) {
				t.Errorf("it lacks %s:\n%s", want, page)
			}
		}
	})
}
