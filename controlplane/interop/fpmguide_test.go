//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// stockFRR gives a shell the packaged FRR, with its files as they were installed, and no systemd.
const stockFRR = `set -e
cp -a /etc/frr etc
mount --bind etc /etc/frr
for folder in /run /var/log; do mount -t tmpfs none $folder; install -d -o frr -g frr $folder/frr; done
mkdir bin
cp %s bin/headgate
mount -t tmpfs none /var/tmp
cp -r %s examples
PATH=$PWD/bin:$PATH
sudo() { "$@"; }
systemctl() { /usr/lib/frr/frrinit.sh "$1"; }
`

func TestTheGuideTakesAStockFRRToPackets(t *testing.T) {
	t.Parallel()
	b := newCabled(t, true)
	b.startSwitch()
	b.startFRR(b.far[1], fmt.Sprintf(farBGP, 65001, "10.0.1.1", "10.0.1.1"))
	b.startFRR(b.far[2], farOSPF, "ospfd")
	guide, err := os.ReadFile("../../docs/guides/frr.md")
	must(t, err)
	examples, err := filepath.Abs("../../examples")
	must(t, err)
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(guide, 2)
	script := fmt.Sprintf(stockFRR+"%stouch started\nuntil [ -e restart ]; do sleep 0.1; done\n%stouch restarted\nwait\n", b.binary, examples, blocks[0][1], blocks[1][1])
	b.start(b.in, namespace.Program{Args: []string{"unshare", "-mpf", "--mount-proc", "--kill-child", "bash", b.write("guide.sh", script)}, Sysfs: true})
	awaitOutput(t, b.in, "ls "+b.dir, "started")
	b.reaches(2)

	// The neighbours' own view of the restart is FRR's affair.
	for n := 1; n <= 2; n++ {
		change(t, b.far[n], fmt.Sprintf("route add default via 10.0.%d.1", n))
	}
	there, back := startFlows(t, b.far[1], b.far[2], "20.0.2.1"), startFlows(t, b.far[2], b.far[1], "20.0.1.1")
	b.write("restart", "")
	awaitOutput(t, b.in, "ls "+b.dir, "restarted")
	b.awaitShown("sources", "fpm 127.0.0.1")
	b.awaitShown("sources --json", `"routes": 2`, `"stale": 0`)
	there.wantNoLoss()
	back.wantNoLoss()
}
