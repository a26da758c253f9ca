package netroute

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/internal/prefixmap"
)

// lingering has the routes that zebra has deleted, and that stay a while. An FRR that
// is being stopped deletes them all, and only its going away tells that from a withdrawal.
type lingering struct {
	// Linger is how long they stay.
	Linger time.Duration
	now    time.Duration
	until  prefixmap.Map[time.Duration]
}

// lingers takes note of a message, and says that it is a deletion that has to wait.
func (t *Table) lingers(p *pendingMessage) bool {
	if t.Linger == 0 {
		return false
	}
	if p.kind == newRoute {
		t.until.Delete(p.route.prefix)
		return false
	}
	if _, known := t.routes.Get(p.route.prefix); known {
		t.until.Set(p.route.prefix, t.now+t.Linger)
	}
	return true
}

// Advance removes the deleted routes whose time is up. The time counts from any moment.
func (t *Table) Advance(now time.Duration) {
	t.now = now
	for prefix, until := range t.until.All() {
		if until <= now {
			t.until.Delete(prefix)
			t.remove(prefix)
		}
	}
}

func (t *Table) remove(prefix netip.Prefix) {
	if e, known := t.routes.Get(prefix); known {
		t.release(e)
		t.store(prefix, nil)
	}
}

// SenderGone keeps the deleted routes with the others, until a replay has had its say.
func (t *Table) SenderGone() { t.until = prefixmap.Map[time.Duration]{} }
