package egress

import (
	"cmp"
	"log/slog"
	"slices"
	"time"
)

// AlarmKind is what is wrong, such as no-routes. docs/guides/egress.md lists the kinds.
type AlarmKind string

// The kinds. The first three stop the controller from deciding.
const (
	alarmNoRoutes     AlarmKind = "no-routes"
	alarmNoTraffic    AlarmKind = "no-traffic"
	alarmNoCapacity   AlarmKind = "no-capacity"
	alarmLetGo        AlarmKind = "let-go"
	alarmOverloaded   AlarmKind = "overloaded"
	alarmCapped       AlarmKind = "capped"
	alarmNoSession    AlarmKind = "no-session"
	alarmPollFailed   AlarmKind = "poll-failed"
	alarmIneffective  AlarmKind = "ineffective"
	alarmMismatch     AlarmKind = "mismatch"
	alarmTablesFailed AlarmKind = "tables-failed"
)

var (
	alarmKinds = []AlarmKind{alarmNoRoutes, alarmNoTraffic, alarmNoCapacity, alarmLetGo, alarmOverloaded, alarmCapped, alarmNoSession, alarmPollFailed, alarmIneffective, alarmMismatch, alarmTablesFailed}
	// passing is the kinds that any change of demand or routes brings about for a moment.
	passing = []AlarmKind{alarmIneffective, alarmMismatch, alarmTablesFailed}
)

// Alarm is something that an operator should look at.
type Alarm struct {
	Kind AlarmKind `json:"kind"`
	// Subject is a router or a link, or empty for the whole site.
	Subject string    `json:"subject,omitempty"`
	Detail  string    `json:"detail"`
	Since   time.Time `json:"since"`
}

type alarmKey struct {
	kind    AlarmKind
	subject string
}

// alarms turns the faults of each cycle into alarms that are raised and cleared.
type alarms struct {
	noted  []Alarm
	since  map[alarmKey]time.Time
	raised []Alarm
}

func (a Alarm) key() alarmKey { return alarmKey{a.Kind, a.Subject} }

func (a *alarms) note(kind AlarmKind, subject, detail string) {
	a.noted = append(a.noted, Alarm{Kind: kind, Subject: subject, Detail: detail})
}

// settle ends a cycle. A fault of a passing kind must have lasted for patience.
func (a *alarms) settle(now time.Time, patience time.Duration, log *slog.Logger) {
	since, raised := map[alarmKey]time.Time{}, []Alarm{}
	among := func(list []Alarm, alarm Alarm) bool {
		return slices.ContainsFunc(list, func(o Alarm) bool { return o.key() == alarm.key() })
	}
	for _, alarm := range a.noted {
		alarm.Since = cmp.Or(a.since[alarm.key()], now)
		if since[alarm.key()] = alarm.Since; slices.Contains(passing, alarm.Kind) && now.Sub(alarm.Since) < patience {
			continue
		}
		if raised = append(raised, alarm); !among(a.raised, alarm) {
			log.Warn("alarm", "kind", alarm.Kind, "subject", alarm.Subject, "detail", alarm.Detail)
		}
	}
	for _, alarm := range a.raised {
		if !among(raised, alarm) {
			log.Info("alarm cleared", "kind", alarm.Kind, "subject", alarm.Subject)
		}
	}
	*a = alarms{since: since, raised: raised}
}
