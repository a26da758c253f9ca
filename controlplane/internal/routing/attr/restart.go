package attr

import "time"

// Restart is what a speaker's OPEN says about graceful restart (RFC 4724) and
// its long-lived form (RFC 9494).
type Restart struct {
	// Capable speakers send End-of-RIB and keep a restarting peer's routes.
	Capable bool
	// Restarting is the R bit: the speaker waits for its peers' tables first.
	Restarting bool
	// Notification is the N bit: a NOTIFICATION other than a hard reset is a restart too (RFC 8538).
	Notification bool
	// Time is how long to keep its routes of Families once the session breaks.
	Time     time.Duration
	Families Families
	// Forwarding is the F bits: where it went on forwarding since the last session.
	Forwarding Families

	// LongLived speakers understand the llgr-stale community.
	LongLived           bool
	LongLivedTime       [NumFamilies]time.Duration
	LongLivedForwarding Families
}
