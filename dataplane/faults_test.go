package dataplane

import (
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/internal/budget"
)

func busy() Status { return Status{} }

func TestAPacketFaultEndsOnlyWithPacketsThatAreNotRefused(t *testing.T) {
	var r refusals
	start := time.Now()
	r.sentPacket(start)
	r.refusedPacket(start.Add(time.Millisecond), "no", true)
	if r.faults(start.Add(time.Hour), busy).Packets == "" {
		t.Error("silence has ended the fault")
	}
	r.sentPacket(start.Add(time.Second))
	if r.faults(start.Add(packetQuiet/2), busy).Packets == "" {
		t.Error("the fault has ended before a refusal could come")
	}
	if f := r.faults(start.Add(2*packetQuiet), busy); f.Packets != "" {
		t.Errorf("it goes on: %+v", f)
	}
}

func TestAWriteFaultEndsUnderChurnThatNeverSettles(t *testing.T) {
	var r refusals
	start := time.Now()
	r.wrote(start, []budget.Op{{Verb: budget.Delete, Object: budget.Group, Outcome: budget.Refused}}, "in use")
	if f := r.faults(start, busy); f.Writes != "" {
		t.Errorf("a group that nothing points at is a fault: %+v", f)
	}
	r.wrote(start, []budget.Op{{Verb: budget.Delete, Object: budget.Route, Outcome: budget.Refused}}, "no")
	if f := r.faults(start.Add(writeQuiet/2), busy); f.Writes != "no" {
		t.Errorf("a route that stays in is no fault: %+v", f)
	}
	if f := r.faults(start.Add(writeQuiet), busy); f.Writes != "" {
		t.Errorf("it goes on: %+v", f)
	}
}
